data "aws_iam_policy_document" "assumed_by_tasks" {
  statement {
    actions = ["sts:AssumeRole"]

    principals {
      type        = "Service"
      identifiers = ["ecs-tasks.amazonaws.com"]
    }

    condition {
      test     = "StringEquals"
      variable = "aws:SourceAccount"
      values   = [local.account]
    }
  }
}

# The frontend role is what the binary runs as. Every write must be conditional,
# so not even a faulty frontend can write over a segment, a table or a pack.

resource "aws_iam_role" "frontend" {
  name_prefix        = "${var.name}-frontend-"
  assume_role_policy = data.aws_iam_policy_document.assumed_by_tasks.json
}

resource "aws_iam_role_policy" "frontend" {
  name   = "store"
  role   = aws_iam_role.frontend.id
  policy = data.aws_iam_policy_document.frontend.json
}

data "aws_iam_policy_document" "frontend" {
  source_policy_documents = [data.aws_iam_policy_document.bucket_key.json]

  # Without ListBucket a missing key reads as 403, and the log would have no end.
  statement {
    sid       = "Read"
    actions   = ["s3:GetObject", "s3:ListBucket"]
    resources = [aws_s3_bucket.store.arn, "${aws_s3_bucket.store.arn}/*"]
  }

  statement {
    sid       = "Create"
    actions   = ["s3:PutObject"]
    resources = ["${aws_s3_bucket.store.arn}/*"]

    condition {
      test     = "Null"
      variable = "s3:if-none-match"
      values   = ["false"]
    }
  }

  statement {
    sid       = "Replace"
    actions   = ["s3:PutObject"]
    resources = [for keys in local.frontend.may_replace : "${aws_s3_bucket.store.arn}/${keys}"]

    condition {
      test     = "Null"
      variable = "s3:if-match"
      values   = ["false"]
    }
  }

  # This leaves the old version behind; removing that is DeleteObjectVersion.
  statement {
    sid       = "Delete"
    actions   = ["s3:DeleteObject"]
    resources = [for keys in local.frontend.may_delete : "${aws_s3_bucket.store.arn}/${keys}"]
  }

  dynamic "statement" {
    for_each = var.allow_erasure ? ["Erase"] : []

    content {
      sid       = statement.value
      actions   = ["s3:DeleteObject"]
      resources = [for keys in local.frontend.may_erase : "${aws_s3_bucket.store.arn}/${keys}"]
    }
  }
}

check "deleted_data_is_erased" {
  assert {
    condition     = var.allow_erasure || var.erase_within == "0" || (!var.delete_token && var.retention == "0")
    error_message = "What is deleted will stay in the bucket, and raise the alarm erasure-overdue. Set allow_erasure, or set erase_within to 0 and run cxstore purge in a role that may delete."
  }
}

# Empty without a key. A count would fail on a key that is made in the same apply.
data "aws_iam_policy_document" "bucket_key" {
  dynamic "statement" {
    for_each = var.kms_key_arn[*]

    content {
      sid       = "UseKeyThroughS3"
      actions   = ["kms:Decrypt", "kms:GenerateDataKey"]
      resources = [statement.value]

      condition {
        test     = "StringEquals"
        variable = "kms:ViaService"
        values   = ["s3.${local.region}.amazonaws.com"]
      }
    }
  }
}

# The launcher role is what ECS uses to start a task. The binary never holds it.

resource "aws_iam_role" "launcher" {
  name_prefix        = "${var.name}-launcher-"
  assume_role_policy = data.aws_iam_policy_document.assumed_by_tasks.json
}

resource "aws_iam_role_policy" "launcher" {
  name   = "launch"
  role   = aws_iam_role.launcher.id
  policy = data.aws_iam_policy_document.launcher.json
}

locals {
  # One match if the image is in ECR, and none if it is elsewhere.
  ecr_repositories = regexall("^(?P<account>\\d{12})\\.dkr\\.ecr\\.(?P<region>[a-z0-9-]+)\\.[^/]+/(?P<name>[^:@]+)", var.image)
}

data "aws_iam_policy_document" "launcher" {
  statement {
    sid       = "WriteLogs"
    actions   = ["logs:CreateLogStream", "logs:PutLogEvents"]
    resources = ["${aws_cloudwatch_log_group.this.arn}:*"]
  }

  statement {
    sid       = "ReadTokens"
    actions   = ["secretsmanager:GetSecretValue"]
    resources = [aws_secretsmanager_secret.list.arn]
  }

  dynamic "statement" {
    for_each = local.ecr_repositories

    content {
      sid       = "SignInToECR"
      actions   = ["ecr:GetAuthorizationToken"]
      resources = ["*"] # The action has no resource.
    }
  }

  dynamic "statement" {
    for_each = local.ecr_repositories

    content {
      sid       = "PullImage"
      actions   = ["ecr:BatchCheckLayerAvailability", "ecr:BatchGetImage", "ecr:GetDownloadUrlForLayer"]
      resources = ["arn:${local.partition}:ecr:${statement.value.region}:${statement.value.account}:repository/${statement.value.name}"]
    }
  }
}
