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

variables {
  image           = "111122223333.dkr.ecr.us-east-1.amazonaws.com/team/cxstore:v1"
  vpc_id          = "vpc-1"
  subnet_ids      = ["subnet-a", "subnet-b"]
  route_table_ids = ["rtb-1"]
  client_cidrs    = ["10.0.0.0/16"]
}

run "no_schedule_is_never_overdue" {
  command = plan

  assert {
    condition     = length(aws_cloudwatch_metric_alarm.export_overdue) == 0
    error_message = "Without a schedule, no export is due."
  }
}

run "silence_raises_the_alarm" {
  command = plan

  variables {
    export_schedule = "cron(0 3 * * ? *)"
    alarm_actions   = ["arn:aws:sns:us-east-1:111122223333:pager"]
  }

  assert {
    condition = alltrue([
      aws_cloudwatch_metric_alarm.export_overdue[0].treat_missing_data == "breaching",
      aws_cloudwatch_metric_alarm.export_overdue[0].period * aws_cloudwatch_metric_alarm.export_overdue[0].evaluation_periods == 26 * 3600,
      aws_cloudwatch_metric_alarm.export_overdue[0].alarm_actions == toset(var.alarm_actions),
    ])
    error_message = "A day and two hours without any event must notify."
  }

  assert {
    condition = (
      aws_cloudwatch_metric_alarm.export_overdue[0].dimensions.RuleName == aws_cloudwatch_event_rule.export_running[0].name &&
      jsondecode(aws_cloudwatch_event_rule.export_running[0].event_pattern).detail == {
        clusterArn = [aws_ecs_cluster.this.arn], group = ["family:cxstore-export"], lastStatus = ["RUNNING"]
      }
    )
    error_message = "Only an export that runs may keep the alarm quiet."
  }
}

run "on_some_weekdays" {
  command = plan

  variables {
    export_schedule = "cron(0 3 ? * MON-FRI *)"
  }

  assert {
    condition     = aws_cloudwatch_metric_alarm.export_overdue[0].evaluation_periods == 168
    error_message = "The alarm must wait a week, which is the longest that CloudWatch allows."
  }
}

run "at_a_rate_in_minutes" {
  command = plan

  variables {
    export_schedule = "rate(90 minutes)"
  }

  assert {
    condition     = aws_cloudwatch_metric_alarm.export_overdue[0].evaluation_periods == 4
    error_message = "The alarm must wait whole hours, and two more."
  }
}

run "at_a_rate_in_days" {
  command = plan

  variables {
    export_schedule = "rate(7 days)"
  }

  assert {
    condition     = aws_cloudwatch_metric_alarm.export_overdue[0].evaluation_periods == 168
    error_message = "The two spare hours must not take the alarm past a week."
  }
}

run "at_a_rate_over_a_week" {
  command = plan

  variables {
    export_schedule = "rate(169 hours)"
  }

  expect_failures = [check.exports_are_watched]

  assert {
    condition     = length(aws_cloudwatch_metric_alarm.export_overdue) == 0
    error_message = "An alarm would fire between two exports that are on time."
  }
}

run "on_a_day_of_the_month" {
  command = plan

  variables {
    export_schedule = "cron(0 3 1 * ? *)"
  }

  expect_failures = [check.exports_are_watched]

  assert {
    condition     = length(aws_cloudwatch_metric_alarm.export_overdue) == 0
    error_message = "An alarm would fire between two exports that are on time."
  }
}

run "on_the_first_sunday" {
  command = plan

  variables {
    export_schedule = "cron(0 3 ? * SUN#1 *)"
  }

  expect_failures = [check.exports_are_watched]

  assert {
    condition     = length(aws_cloudwatch_metric_alarm.export_overdue) == 0
    error_message = "An alarm would fire between two exports that are on time."
  }
}
