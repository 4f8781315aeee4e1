# Install the Python sources beside the generated messages. ament_python_install_package() cannot: it takes
# a package name once, and rosidl has used it. Call this after rosidl, so that our __init__.py replaces its own.
function(install_python_modules)
  file(GLOB_RECURSE modules CONFIGURE_DEPENDS RELATIVE "${PROJECT_SOURCE_DIR}"
    ${PROJECT_NAME}/*.py ${PROJECT_NAME}/py.typed)
  # An editable pip install leaves messages here that were compiled against another ROS.
  list(FILTER modules EXCLUDE REGEX "^${PROJECT_NAME}/(msg|action)/")
  foreach(module IN LISTS modules)
    # Not cmake_path, which gives a wrong parent in some builds of CMake 3.22.
    get_filename_component(directory "${module}" DIRECTORY)
    install(FILES "${module}" DESTINATION "${PYTHON_INSTALL_DIR}/${directory}")
  endforeach()
endfunction()
