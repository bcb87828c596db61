#[=======================================================================[.rst:
incorekit
---------

Embeds the in-core digest of a FIPS module after each link::

  include(path/to/incorekit.cmake)
  incorekit_embed(<target> [OPTIONS <option of "incorekit embed">...])

Call it in the directory that creates the target, and before adding any
post-build step that strips or signs. It never runs the target.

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

function(incorekit_embed target)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" "" "OPTIONS")
  if(DEFINED arg_UNPARSED_ARGUMENTS)
    message(FATAL_ERROR "incorekit_embed: unexpected arguments: ${arg_UNPARSED_ARGUMENTS}")
  endif()
  if(NOT TARGET "${target}")
    message(FATAL_ERROR "incorekit_embed: there is no target named ${target}")
  endif()
  get_target_property(aliased "${target}" ALIASED_TARGET)
  if(aliased)
    set(target "${aliased}")
  endif()
  get_target_property(type "${target}" TYPE)
  if(NOT type MATCHES "^(EXECUTABLE|SHARED_LIBRARY|MODULE_LIBRARY)$")
    message(FATAL_ERROR
      "incorekit_embed: ${target} is a ${type}. A digest exists only after the final link, "
      "so name the executable or shared library that links it.")
  endif()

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

cmake_policy(POP)
