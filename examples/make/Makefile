# Two ways to link a program with the module. For a cross-build, set CC and STRIP.

FIPSLIBDIR ?= /usr/local/ssl/fips-2.0/lib
INCOREKIT ?= incorekit
FIPSLD ?= fipsld
STRIP ?= strip

MODULE := $(FIPSLIBDIR)/fipscanister.o $(FIPSLIBDIR)/fips_premain.c

# Without this, a failed step would leave a program that make takes for up to date.
.DELETE_ON_ERROR:
.PHONY: all clean

all: app app-fipsld

# Step by step: check, link, embed, strip, and verify what will ship.
app: app.o $(MODULE)
	$(INCOREKIT) hmac --check $(MODULE)
	$(CC) $(LDFLAGS) $(MODULE) app.o $(LDLIBS) -o $@
	$(INCOREKIT) embed $@
	$(STRIP) $@
	$(INCOREKIT) verify $@

# fipsld checks, links and embeds in one step.
app-fipsld: app.o $(MODULE)
	FIPSLD_CC="$(CC)" $(FIPSLD) $(LDFLAGS) $(FIPSLIBDIR)/fipscanister.o app.o $(LDLIBS) -o $@

app.o: ../app.c
	$(CC) $(CPPFLAGS) $(CFLAGS) -c $< -o $@

clean:
	$(RM) app app-fipsld app.o
