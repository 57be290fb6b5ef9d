resource "aws_cloudwatch_log_group" "this" {
  #checkov:skip=CKV_AWS_158:Logs hold no token or payload, and CloudWatch encrypts them with its own key.
  name              = "/cxstore/${var.name}"
  retention_in_days = var.log_days
}

# Health checks stay green in a bucket outage, so the log is what shows one.
# Warnings about one client, such as a wrong token, do not count.
resource "aws_cloudwatch_log_metric_filter" "trouble" {
  name           = "trouble"
  log_group_name = aws_cloudwatch_log_group.this.name
  pattern        = "{ ($.level = \"ERROR\") || (($.level = \"WARN\") && ($.error = \"*\") && ($.client NOT EXISTS)) }"

  metric_transformation {
    namespace = "cxstore/${var.name}"
    name      = "Trouble"
    value     = "1"
  }
}

# The sequencer repeats this line twice a minute.
resource "aws_cloudwatch_log_metric_filter" "erasure_overdue" {
  name           = "erasure-overdue"
  log_group_name = aws_cloudwatch_log_group.this.name
  pattern        = "{ $.msg = \"${local.frontend.overdue_message}\" }"

  metric_transformation {
    namespace = "cxstore/${var.name}"
    name      = "ErasureOverdue"
    value     = "1"
  }
}

resource "aws_cloudwatch_metric_alarm" "too_few_frontends" {
  alarm_name        = "${var.name}-too-few-frontends"
  alarm_description = "Fewer than two frontends are healthy. See the service's events in ECS."

  namespace   = "AWS/NetworkELB"
  metric_name = "HealthyHostCount"
  dimensions = {
    LoadBalancer = aws_lb.this.arn_suffix
    TargetGroup  = aws_lb_target_group.this["protocol"].arn_suffix
  }

  statistic           = "Maximum"
  comparison_operator = "LessThanThreshold"
  threshold           = 2
  period              = 60
  evaluation_periods  = 5
  treat_missing_data  = "breaching"

  alarm_actions = var.alarm_actions
  ok_actions    = var.alarm_actions
}

locals {
  service_dimensions = { ClusterName = aws_ecs_cluster.this.name, ServiceName = aws_ecs_service.frontend.name }

  # Each fires when its metric stays at or above the threshold for so many minutes.
  frontend_alarms = {
    trouble = {
      description = "Frontends keep logging failures of their own: the bucket may be unreachable, or an object damaged."
      namespace   = "cxstore/${var.name}"
      metric      = one(aws_cloudwatch_log_metric_filter.trouble.metric_transformation).name
      dimensions  = {}
      statistic   = "Sum"
      threshold   = 1
      minutes     = 3
    }
    erasure-overdue = {
      description = "Deleted data is still in the bucket after erase_within. cxstore status says why; frontends need allow_erasure."
      namespace   = "cxstore/${var.name}"
      metric      = one(aws_cloudwatch_log_metric_filter.erasure_overdue.metric_transformation).name
      dimensions  = {}
      statistic   = "Sum"
      threshold   = 1
      minutes     = 15
    }
    cpu = {
      description = "The busiest frontend is out of CPU. More frontends relieve neither the sequencer nor open connections: raise cpu."
      namespace   = "AWS/ECS"
      metric      = "CPUUtilization"
      dimensions  = local.service_dimensions
      statistic   = "Maximum"
      threshold   = 90
      minutes     = 15
    }
    memory = {
      description = "A frontend is close to its memory limit. Raise memory, or lower CXSTORE_CACHE_SIZE."
      namespace   = "AWS/ECS"
      metric      = "MemoryUtilization"
      dimensions  = local.service_dimensions
      statistic   = "Maximum"
      threshold   = 90
      minutes     = 5
    }
  }
}

resource "aws_cloudwatch_metric_alarm" "too_high" {
  for_each = merge(local.frontend_alarms, { for name, alarm in local.export_alarms : name => alarm if local.exports > 0 })

  alarm_name        = "${var.name}-${each.key}"
  alarm_description = each.value.description

  namespace   = each.value.namespace
  metric_name = each.value.metric
  dimensions  = each.value.dimensions

  statistic           = each.value.statistic
  comparison_operator = "GreaterThanOrEqualToThreshold"
  threshold           = each.value.threshold
  period              = 60
  evaluation_periods  = each.value.minutes
  treat_missing_data  = "notBreaching"

  alarm_actions = var.alarm_actions
  ok_actions    = var.alarm_actions
}
