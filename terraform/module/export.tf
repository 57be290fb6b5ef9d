# The scheduled export: a task that reads the store's bucket directly, beside
# the frontends, and adds one archive to the archive bucket. It finds what is
# new from the last archive's mark, and can read no archive.

locals {
  exports    = var.export_schedule == null ? 0 : 1
  increments = var.export_schedule != null && var.export_full_days > 0

  export = jsondecode(templatefile("${path.module}/export.json.tftpl", {
    region    = local.region
    store     = aws_s3_bucket.store.id
    archive   = aws_s3_bucket.archive.id
    full_days = var.export_full_days
  }))
}

resource "aws_ecs_task_definition" "export" {
  #checkov:skip=CKV_AWS_336:An export sorts in /tmp, and Fargate would mount a volume there for root alone.
  count = local.exports

  family                   = "${var.name}-export"
  requires_compatibilities = ["FARGATE"]
  network_mode             = "awsvpc"
  cpu                      = 1024
  memory                   = 2048
  execution_role_arn       = aws_iam_role.launcher.arn
  task_role_arn            = aws_iam_role.export[0].arn

  runtime_platform {
    operating_system_family = "LINUX"
    cpu_architecture        = var.architecture
  }

  ephemeral_storage {
    size_in_gib = var.export_disk_gib
  }

  container_definitions = jsonencode([merge(local.container, {
    name        = "export"
    command     = local.increments ? local.export.command : local.export.full_only_command
    environment = [for name, value in local.export.environment : { name = name, value = value }]

    logConfiguration = {
      logDriver = "awslogs"
      options   = merge(local.log_options, { awslogs-group = aws_cloudwatch_log_group.this.name })
    }
  })])
}

resource "aws_security_group" "export" {
  #checkov:skip=CKV2_AWS_5:The schedule attaches it to each task.
  count = local.exports

  name_prefix = "${var.name}-export-"
  description = "The exports of ${var.name}"
  vpc_id      = var.vpc_id
}

resource "aws_vpc_security_group_egress_rule" "export_to_https" {
  count = local.exports

  description       = "S3, the image registry and logs"
  security_group_id = aws_security_group.export[0].id
  cidr_ipv4         = "0.0.0.0/0"
  ip_protocol       = "tcp"
  from_port         = 443
  to_port           = 443
}

resource "aws_iam_role" "export" {
  count = local.exports

  name_prefix        = "${var.name}-export-"
  assume_role_policy = data.aws_iam_policy_document.assumed_by_tasks.json
}

resource "aws_iam_role_policy" "export" {
  count = local.exports

  name   = "export"
  role   = aws_iam_role.export[0].id
  policy = data.aws_iam_policy_document.export.json
}

data "aws_iam_policy_document" "export" {
  source_policy_documents = [data.aws_iam_policy_document.bucket_key.json]

  statement {
    sid       = "ReadStore"
    actions   = ["s3:GetObject", "s3:ListBucket"]
    resources = [aws_s3_bucket.store.arn, "${aws_s3_bucket.store.arn}/*"]
  }

  # Whoever reads this key can write to the store through the peer port.
  statement {
    sid       = "NeverPeerKey"
    effect    = "Deny"
    actions   = ["s3:*"]
    resources = ["${aws_s3_bucket.store.arn}/peer.key"]
  }

  statement {
    sid       = "AddArchives"
    actions   = ["s3:PutObject", "s3:AbortMultipartUpload"]
    resources = ["${aws_s3_bucket.archive.arn}/exports/*"]
  }

  statement {
    sid       = "ReadMarks"
    actions   = ["s3:GetObject"]
    resources = ["${aws_s3_bucket.archive.arn}/${local.export.mark_prefix}*"]
  }

  statement {
    sid       = "ListExports"
    actions   = ["s3:ListBucket"]
    resources = [aws_s3_bucket.archive.arn]

    condition {
      test     = "StringEquals"
      variable = "s3:prefix"
      values   = ["exports/"]
    }
  }
}

resource "aws_scheduler_schedule_group" "export" {
  count = local.exports

  name = var.name
}

resource "aws_scheduler_schedule" "export" {
  #checkov:skip=CKV_AWS_297:The schedule carries no data.
  count = local.exports

  name                = "export"
  group_name          = aws_scheduler_schedule_group.export[0].name
  schedule_expression = var.export_schedule

  flexible_time_window {
    mode = "OFF"
  }

  target {
    arn      = aws_ecs_cluster.this.arn
    role_arn = aws_iam_role.scheduler[0].arn

    ecs_parameters {
      task_definition_arn = aws_ecs_task_definition.export[0].arn
      launch_type         = "FARGATE"

      network_configuration {
        subnets          = var.subnet_ids
        security_groups  = [aws_security_group.export[0].id]
        assign_public_ip = false
      }
    }

    retry_policy {
      maximum_event_age_in_seconds = 3600
      maximum_retry_attempts       = 5
    }
  }

  # A rate() schedule first fires at once, and needs a store to export.
  depends_on = [
    aws_ecs_service.frontend,
    aws_iam_role_policy.export,
    aws_iam_role_policy.scheduler,
    aws_s3_bucket_object_lock_configuration.archive,
    aws_vpc_security_group_egress_rule.export_to_https,
  ]
}

resource "aws_iam_role" "scheduler" {
  count = local.exports

  name_prefix        = "${var.name}-scheduler-"
  assume_role_policy = data.aws_iam_policy_document.assumed_by_scheduler.json
}

data "aws_iam_policy_document" "assumed_by_scheduler" {
  statement {
    actions = ["sts:AssumeRole"]

    principals {
      type        = "Service"
      identifiers = ["scheduler.amazonaws.com"]
    }

    condition {
      test     = "StringEquals"
      variable = "aws:SourceAccount"
      values   = [local.account]
    }
  }
}

resource "aws_iam_role_policy" "scheduler" {
  count = local.exports

  name   = "run-export"
  role   = aws_iam_role.scheduler[0].id
  policy = data.aws_iam_policy_document.scheduler[0].json
}

data "aws_iam_policy_document" "scheduler" {
  count = local.exports

  statement {
    sid       = "RunExport"
    actions   = ["ecs:RunTask"]
    resources = [aws_ecs_task_definition.export[0].arn]

    condition {
      test     = "ArnEquals"
      variable = "ecs:cluster"
      values   = [aws_ecs_cluster.this.arn]
    }
  }

  statement {
    sid       = "PassItsRoles"
    actions   = ["iam:PassRole"]
    resources = [aws_iam_role.launcher.arn, aws_iam_role.export[0].arn]

    condition {
      test     = "StringEquals"
      variable = "iam:PassedToService"
      values   = ["ecs-tasks.amazonaws.com"]
    }
  }
}
