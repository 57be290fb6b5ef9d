locals {
  # What the binary is given, and may do to the bucket, is in a file of its own
  # so that a Go test can hold the real binary to it.
  frontend = jsondecode(templatefile("${path.module}/frontend.json.tftpl", {
    region        = local.region
    store         = aws_s3_bucket.store.id
    protocol_port = local.client_ports.protocol
    http_port     = local.client_ports.http
    peer_port     = local.peer_port
    cache_mib     = floor((var.memory - 512) / 2)
    retention     = var.retention
    erase_within  = var.erase_within
    append_only   = var.append_only
  }))

  container = {
    image           = var.image
    essential       = true
    user            = "65532:65532"
    linuxParameters = { capabilities = { add = [], drop = ["ALL"] } }
  }

  log_options = {
    awslogs-region        = local.region
    awslogs-stream-prefix = var.name
    mode                  = "non-blocking" # An outage of CloudWatch must not stall commits.
  }
}

resource "aws_ecs_cluster" "this" {
  #checkov:skip=CKV_AWS_65:The alarms use the free service metrics, and frontends serve their own at /metrics.
  name = var.name
}

resource "aws_ecs_task_definition" "frontend" {
  family                   = "${var.name}-frontend"
  requires_compatibilities = ["FARGATE"]
  network_mode             = "awsvpc"
  cpu                      = var.cpu
  memory                   = var.memory
  execution_role_arn       = aws_iam_role.launcher.arn
  task_role_arn            = aws_iam_role.frontend.arn

  # A failed deployment rolls back to the previous revision, so that must stay registered.
  skip_destroy = true

  runtime_platform {
    operating_system_family = "LINUX"
    cpu_architecture        = var.architecture
  }

  container_definitions = jsonencode([merge(local.container, {
    name                   = "frontend"
    command                = local.frontend.command
    environment            = [for name, value in merge(local.frontend.environment, var.environment) : { name = name, value = value }]
    portMappings           = [for port in concat(values(local.client_ports), [local.peer_port]) : { containerPort = port, hostPort = port, protocol = "tcp" }]
    readonlyRootFilesystem = true

    # Naming the version makes new tokens a new revision, and so a deployment.
    secrets = [{
      name      = local.frontend.token_variable
      valueFrom = "${aws_secretsmanager_secret.list.arn}:::${aws_secretsmanager_secret_version.list.version_id}"
    }]

    # Fargate's longest: room for the drain, and then a last checkpoint.
    stopTimeout = 120

    logConfiguration = {
      logDriver = "awslogs"
      options   = merge(local.log_options, { awslogs-group = aws_cloudwatch_log_group.this.name })
    }
  })])
}

resource "aws_ecs_service" "frontend" {
  name             = "frontend"
  cluster          = aws_ecs_cluster.this.arn
  task_definition  = aws_ecs_task_definition.frontend.arn
  launch_type      = "FARGATE"
  platform_version = "LATEST"
  desired_count    = var.min_frontends
  propagate_tags   = "SERVICE"

  availability_zone_rebalancing      = "ENABLED"
  deployment_minimum_healthy_percent = 100
  deployment_maximum_percent         = 200
  wait_for_steady_state              = true

  # A task is unhealthy while it replays the log, and its successor would have to
  # start over. Patience costs little: one that cannot use the bucket exits.
  health_check_grace_period_seconds = 600

  deployment_circuit_breaker {
    enable   = true
    rollback = true
  }

  network_configuration {
    subnets          = var.subnet_ids
    security_groups  = [aws_security_group.frontend.id]
    assign_public_ip = false
  }

  dynamic "load_balancer" {
    for_each = local.client_ports

    content {
      target_group_arn = aws_lb_target_group.this[load_balancer.key].arn
      container_name   = "frontend"
      container_port   = load_balancer.value
    }
  }

  lifecycle {
    ignore_changes = [desired_count] # Scaling owns it.
  }

  # All that a frontend needs from its first request to its last checkpoint.
  depends_on = [
    aws_iam_role_policy.frontend,
    aws_iam_role_policy.launcher,
    aws_lb_listener.this,
    aws_s3_bucket_policy.this,
    aws_s3_bucket_server_side_encryption_configuration.this,
    aws_s3_bucket_versioning.this,
    aws_vpc_endpoint.s3,
    aws_vpc_security_group_egress_rule.balancer_to_frontends,
    aws_vpc_security_group_egress_rule.frontend_to_https,
    aws_vpc_security_group_egress_rule.frontend_to_peers,
    aws_vpc_security_group_ingress_rule.frontend_from_balancer,
    aws_vpc_security_group_ingress_rule.frontend_from_peers,
  ]
}

resource "aws_appautoscaling_target" "frontends" {
  service_namespace  = "ecs"
  scalable_dimension = "ecs:service:DesiredCount"
  resource_id        = "service/${aws_ecs_cluster.this.name}/${aws_ecs_service.frontend.name}"
  min_capacity       = var.min_frontends
  max_capacity       = var.max_frontends
}

# Memory is no sign of load: the cache fills whatever it is given.
resource "aws_appautoscaling_policy" "cpu" {
  name               = "${var.name}-cpu"
  policy_type        = "TargetTrackingScaling"
  service_namespace  = aws_appautoscaling_target.frontends.service_namespace
  scalable_dimension = aws_appautoscaling_target.frontends.scalable_dimension
  resource_id        = aws_appautoscaling_target.frontends.resource_id

  target_tracking_scaling_policy_configuration {
    target_value       = var.target_cpu_percent
    scale_out_cooldown = 60
    scale_in_cooldown  = 900 # Stopping a frontend makes its clients reconnect.

    predefined_metric_specification {
      predefined_metric_type = "ECSServiceAverageCPUUtilization"
    }
  }
}
