cmake_minimum_required(VERSION 3.21)
project(stl_planner LANGUAGES C CXX)

option(STL_PLANNER_FOR_PIP "Build only the messages: setup.py installs the rest" OFF)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(action_msgs REQUIRED)
find_package(builtin_interfaces REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(std_msgs REQUIRED)

file(GLOB interfaces CONFIGURE_DEPENDS RELATIVE "${PROJECT_SOURCE_DIR}" msg/*.msg action/*.action)
rosidl_generate_interfaces(${PROJECT_NAME} ${interfaces}
  DEPENDENCIES action_msgs builtin_interfaces geometry_msgs std_msgs)
ament_export_dependencies(rosidl_default_runtime)

include(cmake/ros_wheels.cmake)
drop_missing_include_directories()

if(NOT STL_PLANNER_FOR_PIP)
  include(cmake/install_python_modules.cmake)
  install_python_modules()
  install(PROGRAMS scripts/controller_node scripts/planner_node scripts/simulator_node scripts/stl-planner
    DESTINATION lib/${PROJECT_NAME})
  install(PROGRAMS scripts/stl-planner DESTINATION bin)
  install(DIRECTORY config launch DESTINATION share/${PROJECT_NAME})
endif()

ament_package()
