# The store's bucket and the archive bucket differ only in their lifecycle and lock.

resource "aws_s3_bucket" "store" {
  #checkov:skip=CKV_AWS_18:Access logs would add a line for every commit. Use CloudTrail data events where an audit needs them.
  #checkov:skip=CKV_AWS_144:A lagging replica of a live store is not a consistent store. Replicate the archives instead.
  #checkov:skip=CKV2_AWS_62:Nothing consumes bucket events.
  bucket_prefix = "${var.name}-store-"

  lifecycle {
    prevent_destroy = true
  }
}

resource "aws_s3_bucket" "archive" {
  #checkov:skip=CKV_AWS_18:Use CloudTrail data events where an audit needs them.
  #checkov:skip=CKV_AWS_144:A second region is the choice of the caller, who can add replication to this bucket.
  #checkov:skip=CKV2_AWS_62:Nothing consumes bucket events.
  bucket_prefix = "${var.name}-archive-"

  lifecycle {
    prevent_destroy = true
  }
}

locals {
  buckets = {
    store   = { id = aws_s3_bucket.store.id, arn = aws_s3_bucket.store.arn }
    archive = { id = aws_s3_bucket.archive.id, arn = aws_s3_bucket.archive.arn }
  }
}

resource "aws_s3_bucket_public_access_block" "this" {
  for_each = local.buckets

  bucket                  = each.value.id
  block_public_acls       = true
  block_public_policy     = true
  ignore_public_acls      = true
  restrict_public_buckets = true
}

resource "aws_s3_bucket_ownership_controls" "this" {
  for_each = local.buckets

  bucket = each.value.id

  rule {
    object_ownership = "BucketOwnerEnforced"
  }
}

resource "aws_s3_bucket_server_side_encryption_configuration" "this" {
  for_each = local.buckets

  bucket = each.value.id

  rule {
    # Without a bucket key, every commit would also call KMS.
    bucket_key_enabled = var.kms_key_arn != null

    apply_server_side_encryption_by_default {
      sse_algorithm     = var.kms_key_arn == null ? "AES256" : "aws:kms"
      kms_master_key_id = var.kms_key_arn
    }
  }
}

resource "aws_s3_bucket_versioning" "this" {
  for_each = local.buckets

  bucket = each.value.id

  versioning_configuration {
    status = "Enabled"
  }
}

data "aws_iam_policy_document" "tls_only" {
  for_each = local.buckets

  statement {
    sid       = "TLSOnly"
    effect    = "Deny"
    actions   = ["s3:*"]
    resources = [each.value.arn, "${each.value.arn}/*"]

    principals {
      type        = "*"
      identifiers = ["*"]
    }

    condition {
      test     = "Bool"
      variable = "aws:SecureTransport"
      values   = ["false"]
    }
  }
}

resource "aws_s3_bucket_policy" "this" {
  for_each = local.buckets

  bucket = each.value.id
  policy = data.aws_iam_policy_document.tls_only[each.key].json

  # S3 refuses the two changes when they race.
  depends_on = [aws_s3_bucket_public_access_block.this]
}

resource "aws_s3_bucket_lifecycle_configuration" "this" {
  #checkov:skip=CKV_AWS_300:The first rule aborts them in both buckets; the check is misled by the dynamic one.
  for_each = local.buckets

  bucket = each.value.id

  # Live objects never expire: the oldest blob or seal matters as much as the newest.
  rule {
    id     = "clear-old-versions"
    status = "Enabled"

    filter {}

    noncurrent_version_expiration {
      noncurrent_days = var.old_version_days
    }

    expiration {
      expired_object_delete_marker = true
    }

    abort_incomplete_multipart_upload {
      days_after_initiation = 7
    }
  }

  dynamic "rule" {
    for_each = each.key == "archive" ? ["age-into-glacier"] : []

    content {
      id     = rule.value
      status = "Enabled"

      # Marks must stay readable, and a filter cannot leave a prefix out.
      filter {
        prefix = local.increments ? local.export.archive_prefix : ""
      }

      transition {
        days          = var.archive_glacier_days
        storage_class = var.archive_storage_class
      }
    }
  }

  # No export builds on a mark this old. Archives never expire, so no chain is cut.
  dynamic "rule" {
    for_each = each.key == "archive" && local.increments ? ["clear-old-marks"] : []

    content {
      id     = rule.value
      status = "Enabled"

      filter {
        prefix = local.export.mark_prefix
      }

      expiration {
        days = var.export_full_days + 1
      }
    }
  }

  depends_on = [aws_s3_bucket_versioning.this]
}

resource "aws_s3_bucket_object_lock_configuration" "archive" {
  count = var.archive_lock == null ? 0 : 1

  bucket = aws_s3_bucket.archive.id

  rule {
    default_retention {
      mode = var.archive_lock.mode
      days = var.archive_lock.days
    }
  }

  depends_on = [aws_s3_bucket_versioning.this]
}
