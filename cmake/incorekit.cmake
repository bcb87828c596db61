#[=======================================================================[.rst:
incorekit
---------

Embeds the in-core digest of a FIPS module after each link::

  include(path/to/incorekit.cmake)
  incorekit_embed(<target> [OPTIONS <option of "incorekit embed">...])

Call it in the directory that creates the target, and before adding any
post-build step that strips or signs. It never runs the target.

For a check that covers the whole file, such as an OpenSSL 3 provider's, the
order is the reverse: strip and sign first, and embed last. Installing changes
the file too, so embed in the installed one::

  incorekit_embed_installed(<target> DESTINATION <folder> [CONFIG <file>]
                            [COMPONENT <name>] [OPTIONS <option>...])

Call it after ``install(TARGETS)`` and any install step that signs. ``CONFIG``
is the ``fipsmodule.cnf`` to write, in a folder that the installation has.
Relative paths start at the install prefix. It needs CMake 3.14.

``INCOREKIT_COMMAND`` is the command that runs incorekit, as a list. Unless it
is set, it becomes the first of: the package that holds this file,
``incorekit-standalone.cjs`` beside this file, and ``incorekit`` on the path.
#]=======================================================================]

cmake_policy(PUSH)
cmake_policy(VERSION 3.13...3.25)

function(_incorekit_find_command folder)
  # These run on the build host, so a cross-build's root must not be searched.
  find_program(INCOREKIT_NODE NAMES node nodejs NO_CMAKE_FIND_ROOT_PATH)
  mark_as_advanced(INCOREKIT_NODE)
  foreach(script "${folder}/../dist/bin/incorekit.js" "${folder}/incorekit-standalone.cjs")
    if(INCOREKIT_NODE AND EXISTS "${script}")
      get_filename_component(script "${script}" ABSOLUTE)
      set(INCOREKIT_COMMAND "${INCOREKIT_NODE}" "${script}" PARENT_SCOPE)
      return()
    endif()
  endforeach()

  # On Windows, npm installs both a .cmd file and a shell script with no suffix.
  find_program(INCOREKIT_PROGRAM NAMES incorekit.cmd incorekit NO_CMAKE_FIND_ROOT_PATH)
  mark_as_advanced(INCOREKIT_PROGRAM)
  if(NOT INCOREKIT_PROGRAM)
    message(FATAL_ERROR
      "incorekit was not found. Install it and Node 20 or later, or pass "
      "-DINCOREKIT_COMMAND=\"node;/path/to/incorekit-standalone.cjs\".")
  endif()
  set(INCOREKIT_COMMAND "${INCOREKIT_PROGRAM}" PARENT_SCOPE)
endfunction()

if(NOT INCOREKIT_COMMAND)
  _incorekit_find_command("${CMAKE_CURRENT_LIST_DIR}")
endif()
# The function is global, and may be called in a directory that cannot see the variable.
set_property(GLOBAL PROPERTY _INCOREKIT_COMMAND "${INCOREKIT_COMMAND}")

# Sets `target` in the caller to the target that an alias stands for.
function(_incorekit_check_call caller target unparsed)
  if(NOT unparsed STREQUAL "")
    message(FATAL_ERROR "${caller}: unexpected arguments: ${unparsed}")
  endif()
  if(NOT TARGET "${target}")
    message(FATAL_ERROR "${caller}: there is no target named ${target}")
  endif()
  get_target_property(aliased "${target}" ALIASED_TARGET)
  if(aliased)
    set(target "${aliased}")
  endif()
  get_target_property(type "${target}" TYPE)
  if(NOT type MATCHES "^(EXECUTABLE|SHARED_LIBRARY|MODULE_LIBRARY)$")
    message(FATAL_ERROR
      "${caller}: ${target} is a ${type}. A digest exists only after the final link, "
      "so name the executable or shared library that links it.")
  endif()
  set(target "${target}" PARENT_SCOPE)
endfunction()

function(incorekit_embed target)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" "" "OPTIONS")
  _incorekit_check_call(incorekit_embed "${target}" "${arg_UNPARSED_ARGUMENTS}")

  if(MSVC)
    # An incremental link pads and reorders the module.
    target_link_options("${target}" PRIVATE "LINKER:/INCREMENTAL:NO")
  endif()
  get_property(command GLOBAL PROPERTY _INCOREKIT_COMMAND)
  add_custom_command(TARGET "${target}" POST_BUILD
    COMMAND ${command} embed ${arg_OPTIONS} -- "$<TARGET_FILE:${target}>"
    COMMENT "Embedding the in-core digest of ${target}"
    VERBATIM)
endfunction()

# Sets `variable` to a word of the install script that names `path` as it is installed.
function(_incorekit_installed_path variable path)
  string(REGEX REPLACE "([\\\\\"])" "\\\\\\1" word "${path}")
  if(NOT IS_ABSOLUTE "${path}")
    set(word "\${CMAKE_INSTALL_PREFIX}/${word}")
  endif()
  set(${variable} "\"\$ENV{DESTDIR}${word}\"" PARENT_SCOPE)
endfunction()

function(incorekit_embed_installed target)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" "DESTINATION;CONFIG;COMPONENT" "OPTIONS")
  _incorekit_check_call(incorekit_embed_installed "${target}" "${arg_UNPARSED_ARGUMENTS}")
  if(CMAKE_VERSION VERSION_LESS 3.14)
    message(FATAL_ERROR "incorekit_embed_installed: it needs CMake 3.14 or later")
  endif()
  if(NOT DEFINED arg_DESTINATION)
    message(FATAL_ERROR "incorekit_embed_installed: give the DESTINATION to which ${target} is installed")
  endif()

  get_property(command GLOBAL PROPERTY _INCOREKIT_COMMAND)
  set(words "")
  foreach(word IN LISTS command ITEMS embed ${arg_OPTIONS})
    string(APPEND words " [==[${word}]==]")
  endforeach()
  if(DEFINED arg_CONFIG)
    _incorekit_installed_path(config "${arg_CONFIG}")
    string(APPEND words " --config ${config}")
  endif()
  _incorekit_installed_path(file "${arg_DESTINATION}/$<TARGET_FILE_NAME:${target}>")
  set(component "")
  if(DEFINED arg_COMPONENT)
    set(component COMPONENT "${arg_COMPONENT}")
  endif()
  # In a staged installation, absolute links and paths lead into the stage.
  install(CODE "
    set(_incorekit_root)
    if(NOT \"\$ENV{DESTDIR}\" STREQUAL \"\")
      set(_incorekit_root --root \"\$ENV{DESTDIR}\")
    endif()
    execute_process(COMMAND${words} \${_incorekit_root} -- ${file} RESULT_VARIABLE _incorekit_status)
    if(NOT _incorekit_status EQUAL 0)
      message(FATAL_ERROR \"incorekit could not embed the digest of ${target}\")
    endif()" ${component})
endfunction()

cmake_policy(POP)
