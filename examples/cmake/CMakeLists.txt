cmake_minimum_required(VERSION 3.13)
project(fips_app C)

include(../../cmake/incorekit.cmake)

set(FIPSLIBDIR /usr/local/ssl/fips-2.0/lib CACHE PATH "The folder of fipscanister.o")
set(module "${FIPSLIBDIR}/fipscanister.o" "${FIPSLIBDIR}/fips_premain.c")

add_executable(app ${module} ../app.c)
add_custom_command(TARGET app PRE_LINK COMMAND ${INCOREKIT_COMMAND} hmac --check ${module} VERBATIM)
incorekit_embed(app)

install(TARGETS app DESTINATION bin)
