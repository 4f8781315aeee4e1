# The nodes' parameters, for the launch files and for `stl-planner demo`. docs/ros.md describes them all.
# `/**/` makes a section hold in any namespace.
/**/planner_node:
  ros__parameters:
    autostart: true
    method: auto
    replan_period: 0.1
    plan_lifetime: 1.0
    state_timeout: 1.0
    comfort: 0.1
    when_lost: stop
    needs_map: false
    map_unknown: mission
    map_threshold: 65
    use_speed_mask: false
    explain_time: 3.0
    use_journal: true
    use_goal_pose: false
    state_source: auto
    use_tf: true
    transform_timeout: 2.0
    use_scan: false
    scan_timeout: 0.6
    scan_zero_is_free: false

/**/controller_node:
  ros__parameters:
    cmd_vel_stamped: false
    state_timeout: 0.5
    planner_timeout: 2.0
    state_source: auto
    use_tf: true
    transform_timeout: 2.0
    use_scan: false
    scan_timeout: 0.6
    scan_zero_is_free: false

/**/simulator_node:
  ros__parameters:
    cmd_vel_stamped: false
    rate: 20.0
    real_time_factor: 1.0
    lockstep: false
    publish_tf: true
    noise: 0.0
    command_timeout: 0.5
