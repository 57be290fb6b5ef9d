# An export can fail, be refused at launch, or leave no trace at all: when
# Fargate has no room, RunTask still succeeds and makes no task.

locals {
  task_events  = { source = ["aws.ecs"], detail-type = ["ECS Task State Change"] }
  export_tasks = { clusterArn = [aws_ecs_cluster.this.arn], group = formatlist("family:%s", aws_ecs_task_definition.export[*].family) }

  export_alarms = {
    export-failed = {
      description = "An export failed. Its log says why."
      namespace   = "AWS/Events"
      metric      = "TriggeredRules"
      dimensions  = { RuleName = one(aws_cloudwatch_event_rule.export_failed[*].name) }
      statistic   = "Sum"
      threshold   = 1
      minutes     = 1
    }
    export-not-started = {
      description = "The scheduler gave up on starting an export. CloudTrail's RunTask events say why."
      namespace   = "AWS/Scheduler"
      metric      = "InvocationDroppedCount"
      dimensions  = { ScheduleGroup = one(aws_scheduler_schedule_group.export[*].name) }
      statistic   = "Sum"
      threshold   = 1
      minutes     = 1
    }
  }
}

# These rules have no target. Alarms watch how often they match.

resource "aws_cloudwatch_event_rule" "export_failed" {
  count = local.exports

  name        = "${var.name}-export-failed"
  description = "An export of ${var.name} could not start, or ended in failure"

  event_pattern = jsonencode(merge(local.task_events, {
    detail = merge(local.export_tasks, {
      lastStatus = ["STOPPED"]
      "$or" = [
        { stopCode = ["TaskFailedToStart"] },
        { containers = { exitCode = [{ anything-but = [0] }] } },
      ]
    })
  }))
}

# Starts keep to the schedule. Ends do not, since exports differ in length.
resource "aws_cloudwatch_event_rule" "export_running" {
  count = local.watched_exports

  name          = "${var.name}-export-running"
  description   = "An export of ${var.name} is running"
  event_pattern = jsonencode(merge(local.task_events, { detail = merge(local.export_tasks, { lastStatus = ["RUNNING"] }) }))
}

locals {
  week_hours   = 7 * 24 # No alarm can look back further.
  unit_minutes = { minute = 1, hour = 60, day = 24 * 60 }
  export_rate  = try(regex("^rate\\((?P<count>\\d+) (?P<unit>minute|hour|day)s?\\)$", var.export_schedule), null)

  # The longest that the schedule leaves between two exports, or null if that is not plain.
  # The fields of cron() are minute, hour, day of the month, month, day of the week and year.
  export_gap_hours = (
    local.export_rate != null ? ceil(local.export_rate.count * local.unit_minutes[local.export_rate.unit] / 60) :
    can(regex("^cron\\(\\S+ \\S+ [*?] \\* [*?] \\*\\)$", var.export_schedule)) ? 24 :
    can(regex("^cron\\(\\S+ \\S+ \\? \\* [^#Ll ]+ \\*\\)$", var.export_schedule)) ? local.week_hours :
    null
  )

  watched_exports = try(local.export_gap_hours <= local.week_hours, false) ? 1 : 0
}

resource "aws_cloudwatch_metric_alarm" "export_overdue" {
  count = local.watched_exports

  alarm_name        = "${var.name}-export-overdue"
  alarm_description = "No export has run when one was due, or none has run yet. Check that the schedule is enabled, and CloudTrail's RunTask events for failures."

  namespace   = "AWS/Events"
  metric_name = "TriggeredRules"
  dimensions  = { RuleName = aws_cloudwatch_event_rule.export_running[0].name }

  statistic           = "Sum"
  comparison_operator = "LessThanThreshold"
  threshold           = 1
  period              = 3600
  evaluation_periods  = min(local.export_gap_hours + 2, local.week_hours) # The scheduler may retry for an hour.
  treat_missing_data  = "breaching"

  alarm_actions = var.alarm_actions
  ok_actions    = var.alarm_actions
}

check "exports_are_watched" {
  assert {
    condition     = local.watched_exports == local.exports
    error_message = "No alarm will notice an export that never ran, because export_schedule may leave more than a week between two. Use rate() of at most 7 days, or cron() for every day or for days of the week."
  }
}
