mock_provider "random" {}

# The real provider checks the form of these values, so they cannot be random.
mock_provider "aws" {
  mock_data "aws_caller_identity" { defaults = { account_id = "111122223333" } }
  mock_data "aws_iam_policy_document" { defaults = { json = "{\"Version\":\"2012-10-17\",\"Statement\":[]}" } }
  mock_data "aws_partition" { defaults = { partition = "aws" } }
  mock_data "aws_region" { defaults = { region = "us-east-1" } }
  mock_resource "aws_ecs_cluster" { defaults = { arn = "arn:aws:ecs:us-east-1:111122223333:cluster/cxstore" } }
  mock_resource "aws_ecs_task_definition" { defaults = { arn = "arn:aws:ecs:us-east-1:111122223333:task-definition/cxstore:1" } }
  mock_resource "aws_iam_role" { defaults = { arn = "arn:aws:iam::111122223333:role/cxstore" } }
  mock_resource "aws_lb" { defaults = { arn = "arn:aws:elasticloadbalancing:us-east-1:111122223333:loadbalancer/net/cxstore/1" } }
  mock_resource "aws_lb_target_group" { defaults = { arn = "arn:aws:elasticloadbalancing:us-east-1:111122223333:targetgroup/cxstore/1" } }
}

# Mocks of one type all get the same values, and these must be told apart.
override_resource {
  target = aws_security_group.balancer
  values = { id = "sg-balancer" }
}

override_resource {
  target = aws_security_group.frontend
  values = { id = "sg-frontend" }
}

override_resource {
  target = aws_secretsmanager_secret.list
  values = { arn = "arn:aws:secretsmanager:us-east-1:111122223333:secret:list" }
}

override_resource {
  target = random_password.read
  values = { result = "READ-TOKEN" }
}

override_resource {
  target = random_password.write
  values = { result = "WRITE-TOKEN" }
}

override_resource {
  target = random_password.delete
  values = { result = "DELETE-TOKEN" }
}

variables {
  image           = "111122223333.dkr.ecr.us-east-1.amazonaws.com/team/cxstore:v1"
  vpc_id          = "vpc-1"
  subnet_ids      = ["subnet-a", "subnet-b"]
  route_table_ids = ["rtb-1"]
  client_cidrs    = ["10.0.0.0/16"]
}

run "only_the_intended_paths_are_open" {
  command = plan

  assert {
    condition     = aws_lb.this.internal && aws_lb.this.security_groups == toset([aws_security_group.balancer.id])
    error_message = "The load balancer must be internal, and filtered."
  }

  assert {
    condition = toset([
      for rule in aws_vpc_security_group_ingress_rule.balancer_from_clients : "${rule.cidr_ipv4} ${rule.from_port}-${rule.to_port}"
    ]) == toset(["10.0.0.0/16 9009-9009", "10.0.0.0/16 9010-9010"])
    error_message = "Clients may reach only the two client ports."
  }

  assert {
    condition = toset([
      for rule in concat(values(aws_vpc_security_group_ingress_rule.frontend_from_balancer), [aws_vpc_security_group_ingress_rule.frontend_from_peers]) :
      "${rule.referenced_security_group_id} ${rule.from_port}-${rule.to_port}" if rule.security_group_id == aws_security_group.frontend.id
      ]) == toset([
      "${aws_security_group.balancer.id} 9009-9009",
      "${aws_security_group.balancer.id} 9010-9010",
      "${aws_security_group.frontend.id} 9011-9011",
    ])
    error_message = "Frontends may hear only the load balancer on the client ports, and each other on the peer port."
  }

  assert {
    condition     = length(aws_vpc_security_group_ingress_rule.frontend_from_scrapers) == 0
    error_message = "No scraper may be let in unless asked for."
  }

  assert {
    condition = (
      !one(aws_ecs_service.frontend.network_configuration).assign_public_ip &&
      one(aws_ecs_service.frontend.network_configuration).security_groups == toset([aws_security_group.frontend.id])
    )
    error_message = "Frontends must be private, in their own group alone."
  }

  assert {
    condition     = aws_vpc_endpoint.s3[0].vpc_endpoint_type == "Gateway" && aws_vpc_endpoint.s3[0].route_table_ids == toset(["rtb-1"])
    error_message = "S3 must be reached through a gateway endpoint."
  }
}

run "scrapers_reach_only_the_http_port" {
  command = plan

  variables {
    scraper_security_group_ids = ["sg-prometheus", "sg-agent"]
  }

  assert {
    condition = [
      for rule in aws_vpc_security_group_ingress_rule.frontend_from_scrapers :
      "${rule.referenced_security_group_id} to ${rule.security_group_id} ${rule.from_port}-${rule.to_port}"
    ] == ["sg-prometheus to sg-frontend 9010-9010", "sg-agent to sg-frontend 9010-9010"]
    error_message = "Each scraper must reach /metrics on every frontend, and no other port."
  }

  assert {
    condition     = output.frontends == { cluster = "cxstore", service = "frontend", security_group_id = "sg-frontend", metrics_port = 9010 }
    error_message = "The output must say where a scraper finds the frontends."
  }
}

run "the_container_is_confined" {
  command = plan

  assert {
    condition = alltrue([
      for c in jsondecode(aws_ecs_task_definition.frontend.container_definitions) :
      c.user == "65532:65532" && c.readonlyRootFilesystem && c.linuxParameters.capabilities.drop == ["ALL"]
    ])
    error_message = "A frontend runs as no root, on a read-only disk, with no capabilities."
  }

  # The Go test runs the binary with local.frontend, so nothing may be added beside it.
  assert {
    condition = alltrue([
      for c in jsondecode(aws_ecs_task_definition.frontend.container_definitions) :
      c.command == local.frontend.command && { for v in c.environment : v.name => v.value } == local.frontend.environment
    ])
    error_message = "The command and variables must be those of frontend.json.tftpl."
  }

  assert {
    condition = (
      startswith(one(jsondecode(aws_ecs_task_definition.frontend.container_definitions)[0].secrets).valueFrom, aws_secretsmanager_secret.list.arn) &&
      !strcontains("${aws_ecs_task_definition.frontend.container_definitions}${output.connect}", "-TOKEN")
    )
    error_message = "Tokens must come from Secrets Manager, and show in no task definition or output."
  }

  assert {
    condition = { for s in data.aws_iam_policy_document.launcher.statement : s.sid => one(s.resources) } == {
      WriteLogs   = "${aws_cloudwatch_log_group.this.arn}:*"
      ReadTokens  = aws_secretsmanager_secret.list.arn
      SignInToECR = "*"
      PullImage   = "arn:aws:ecr:us-east-1:111122223333:repository/team/cxstore"
    }
    error_message = "ECS may use one log group, one secret and one repository."
  }
}

run "frontends_drain_and_outlive_a_bucket_outage" {
  command = plan

  assert {
    condition = alltrue([
      for group in aws_lb_target_group.this : one(group.health_check).path == "/healthz" && one(group.health_check).port == "9010"
    ])
    error_message = "The check that replaces tasks must not depend on the bucket."
  }

  # A task fails the check until it has opened the store, and may then need a full run of passes.
  assert {
    condition = alltrue([
      for check in flatten(values(aws_lb_target_group.this)[*].health_check) :
      aws_ecs_service.frontend.health_check_grace_period_seconds > 5 * 60 + (check.healthy_threshold + 1) * check.interval
    ])
    error_message = "ECS must not replace a task that needs five minutes to replay the log."
  }

  assert {
    condition = alltrue([
      for group in aws_lb_target_group.this :
      tonumber(group.deregistration_delay) >= 120 && !group.connection_termination && !one(group.target_health_state).enable_unhealthy_connection_termination
    ])
    error_message = "The load balancer must leave the closing of connections to the frontend."
  }

  assert {
    condition = alltrue([
      for c in jsondecode(aws_ecs_task_definition.frontend.container_definitions) :
      c.stopTimeout <= 120 && c.stopTimeout >= 60 + sum([for v in c.environment : tonumber(trimsuffix(v.value, "s")) if startswith(v.name, "CXSTORE_DRAIN_")])
    ])
    error_message = "The stop timeout must cover the drain, and a minute for the last checkpoint."
  }

  assert {
    condition     = alltrue([for group in aws_lb_target_group.this : group.proxy_protocol_v2 == tobool(local.frontend.environment.CXSTORE_PROXY_PROTOCOL)])
    error_message = "The load balancer and the frontends must agree on the PROXY protocol."
  }

  assert {
    condition = (
      aws_ecs_service.frontend.deployment_minimum_healthy_percent == 100 && aws_ecs_service.frontend.deployment_maximum_percent > 100 &&
      one(aws_ecs_service.frontend.deployment_circuit_breaker).enable && one(aws_ecs_service.frontend.deployment_circuit_breaker).rollback
    )
    error_message = "A deployment must start new frontends before it stops old ones, and roll back if they fail."
  }

  assert {
    condition = (
      aws_appautoscaling_target.frontends.min_capacity == 2 && aws_appautoscaling_policy.cpu.policy_type == "TargetTrackingScaling" &&
      aws_lb.this.enable_cross_zone_load_balancing
    )
    error_message = "At least two frontends must run, scale with load, and serve every zone."
  }
}

run "with_tls_a_public_image_and_two_generations_of_tokens" {
  command = plan

  variables {
    image             = "registry.example.com/cxstore:v1"
    tls               = { certificate_arn = "arn:aws:acm:us-east-1:111122223333:certificate/1", hostname = "store.example.com" }
    token_generations = ["1", "2"]
    environment       = { CXSTORE_CACHE_SIZE = "1GiB" }
  }

  assert {
    condition     = [for listener in aws_lb_listener.this : listener.protocol] == ["TLS", "TLS"] && output.url == "https://store.example.com:9010"
    error_message = "TLS must cover both ports, under the certificate's name."
  }

  assert {
    condition     = [for s in data.aws_iam_policy_document.launcher.statement : s.sid] == ["WriteLogs", "ReadTokens"]
    error_message = "An image outside ECR needs no right to ECR."
  }

  assert {
    condition     = aws_secretsmanager_secret_version.list.secret_string == "read READ-TOKEN\nread READ-TOKEN\nwrite WRITE-TOKEN\nwrite WRITE-TOKEN"
    error_message = "Frontends must accept both generations."
  }

  assert {
    condition     = local.newest_generation == "2" && values(aws_secretsmanager_secret_version.client)[*].secret_string == ["READ-TOKEN", "WRITE-TOKEN"]
    error_message = "Clients must get the newest token of their kind."
  }

  assert {
    condition = [
      for v in jsondecode(aws_ecs_task_definition.frontend.container_definitions)[0].environment : v.value if v.name == "CXSTORE_CACHE_SIZE"
    ] == ["1GiB"]
    error_message = "A variable of the user's must replace the module's."
  }
}

run "nothing_is_deleted_unless_asked" {
  command = plan

  assert {
    condition     = keys(output.token_secret_arns) == ["read", "write"] && local.frontend.environment.CXSTORE_RETENTION == "0"
    error_message = "By default no token may delete, and nothing expires."
  }
}

run "with_deleting" {
  command = plan

  variables {
    delete_token  = true
    allow_erasure = true
    retention     = "30d"
    erase_within  = "6h"
  }

  assert {
    condition = (
      aws_secretsmanager_secret_version.list.secret_string == "delete DELETE-TOKEN\nread READ-TOKEN\nwrite WRITE-TOKEN" &&
      aws_secretsmanager_secret_version.client["delete"].secret_string == "DELETE-TOKEN" &&
      aws_secretsmanager_secret_version.client["write"].secret_string == "WRITE-TOKEN"
    )
    error_message = "The role delete must have a token and a secret of its own."
  }

  assert {
    condition     = [for name in ["RETENTION", "ERASE_WITHIN", "APPEND_ONLY"] : local.frontend.environment["CXSTORE_${name}"]] == ["30d", "6h", "false"]
    error_message = "Frontends must be given the settings."
  }

  assert {
    condition = (
      aws_cloudwatch_log_metric_filter.erasure_overdue.pattern == "{ $.msg = \"erasure is overdue\" }" &&
      aws_cloudwatch_metric_alarm.too_high["erasure-overdue"].metric_name == "ErasureOverdue"
    )
    error_message = "An overdue erasure must raise an alarm."
  }
}

run "deleting_without_erasure_warns" {
  command = plan

  variables {
    retention = "30d"
  }

  expect_failures = [check.deleted_data_is_erased]
}

run "append_only_reaches_the_frontends" {
  command = plan

  variables {
    append_only = true
  }

  assert {
    condition     = local.frontend.environment.CXSTORE_APPEND_ONLY == "true"
    error_message = "Frontends must be told."
  }
}

run "append_only_excludes_deleting" {
  command = plan

  variables {
    append_only   = true
    allow_erasure = true
  }

  expect_failures = [var.append_only]
}

run "a_duration_needs_its_unit" {
  command = plan

  variables {
    retention     = "30"
    erase_within  = "soon"
    allow_erasure = true
  }

  expect_failures = [var.retention, var.erase_within]
}

run "unsafe_inputs_are_refused" {
  command = plan

  variables {
    min_frontends   = 1
    subnet_ids      = ["subnet-a"]
    memory          = 512
    client_cidrs    = ["10.0.0.0"]
    name            = "My Store"
    export_schedule = "0 3 * * *"

    scraper_security_group_ids = ["sg-1", "sg-1"]
  }

  expect_failures = [var.min_frontends, var.subnet_ids, var.memory, var.client_cidrs, var.name, var.export_schedule, var.scraper_security_group_ids]
}
