# What moto cannot do. Each line here is something that the test does not show.

resource "aws_ecs_service" "frontend" {
  # It has no ListServiceDeployments, which the provider would poll.
  wait_for_steady_state = false

  # The first is the module's own. It forgets the others.
  lifecycle {
    ignore_changes = [desired_count, availability_zone_rebalancing, health_check_grace_period_seconds]
  }
}

# It forgets the tags that these are made with.

resource "aws_appautoscaling_target" "frontends" {
  lifecycle { ignore_changes = [tags_all] }
}

resource "aws_s3_bucket" "store" {
  lifecycle { ignore_changes = [tags_all] }
}

resource "aws_s3_bucket" "archive" {
  lifecycle { ignore_changes = [tags_all] }
}

# It forgets the description of a rule that names another group.

resource "aws_vpc_security_group_egress_rule" "balancer_to_frontends" {
  lifecycle { ignore_changes = [description] }
}

resource "aws_vpc_security_group_egress_rule" "frontend_to_peers" {
  lifecycle { ignore_changes = [description] }
}

resource "aws_vpc_security_group_ingress_rule" "frontend_from_balancer" {
  lifecycle { ignore_changes = [description] }
}

resource "aws_vpc_security_group_ingress_rule" "frontend_from_peers" {
  lifecycle { ignore_changes = [description] }
}

resource "aws_vpc_security_group_ingress_rule" "frontend_from_scrapers" {
  lifecycle { ignore_changes = [description] }
}
