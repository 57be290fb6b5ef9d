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
  target = aws_s3_bucket.store
  values = { id = "store", arn = "arn:aws:s3:::store" }
}

override_resource {
  target = aws_s3_bucket.archive
  values = { id = "archive", arn = "arn:aws:s3:::archive" }
}

override_resource {
  target = aws_security_group.export
  values = { id = "sg-export" }
}

override_resource {
  target = aws_iam_role.export
  values = { id = "export", arn = "arn:aws:iam::111122223333:role/export" }
}

variables {
  image           = "111122223333.dkr.ecr.us-east-1.amazonaws.com/team/cxstore:v1"
  vpc_id          = "vpc-1"
  subnet_ids      = ["subnet-a", "subnet-b"]
  route_table_ids = ["rtb-1"]
  client_cidrs    = ["10.0.0.0/16"]
}

run "buckets_are_private_and_keep_live_objects" {
  command = plan

  assert {
    condition = alltrue([
      for name in ["store", "archive"] : alltrue([
        aws_s3_bucket_public_access_block.this[name].block_public_acls,
        aws_s3_bucket_public_access_block.this[name].block_public_policy,
        aws_s3_bucket_public_access_block.this[name].ignore_public_acls,
        aws_s3_bucket_public_access_block.this[name].restrict_public_buckets,
        one(aws_s3_bucket_ownership_controls.this[name].rule).object_ownership == "BucketOwnerEnforced",
      ])
    ])
    error_message = "Both buckets must be private."
  }

  assert {
    condition = alltrue([
      for name, bucket in { store = aws_s3_bucket.store, archive = aws_s3_bucket.archive } : anytrue([
        for s in data.aws_iam_policy_document.tls_only[name].statement :
        s.effect == "Deny" && s.actions == toset(["s3:*"]) && s.resources == toset([bucket.arn, "${bucket.arn}/*"]) &&
        one(s.condition).variable == "aws:SecureTransport" && one(one(s.condition).values) == "false"
      ])
    ])
    error_message = "Both buckets must refuse requests without TLS."
  }

  assert {
    condition = alltrue([
      for c in aws_s3_bucket_server_side_encryption_configuration.this :
      one(one(c.rule).apply_server_side_encryption_by_default).sse_algorithm == "AES256"
    ])
    error_message = "Without a KMS key, S3 must encrypt with its own."
  }

  assert {
    condition = alltrue([
      for name in ["store", "archive"] :
      one(aws_s3_bucket_versioning.this[name].versioning_configuration).status == "Enabled" &&
      flatten(aws_s3_bucket_lifecycle_configuration.this[name].rule[*].noncurrent_version_expiration)[*].noncurrent_days == [14]
    ])
    error_message = "Both buckets must keep old versions, and expire them."
  }

  assert {
    condition = alltrue([
      for e in flatten([for c in aws_s3_bucket_lifecycle_configuration.this : c.rule[*].expiration]) :
      e.expired_object_delete_marker && coalesce(e.days, 0) == 0 && e.date == null
    ])
    error_message = "No rule may expire a live object."
  }

  assert {
    condition     = length(flatten(aws_s3_bucket_lifecycle_configuration.this["store"].rule[*].transition)) == 0
    error_message = "The store's objects must stay where they can be read at once."
  }

  assert {
    condition     = one(flatten(aws_s3_bucket_lifecycle_configuration.this["archive"].rule[*].transition)).storage_class == "GLACIER_IR"
    error_message = "Archives must age into Glacier."
  }

  # An expression cannot see a lifecycle block, so this reads the source.
  assert {
    condition     = length(regexall("(?m)^ +prevent_destroy = true", file("buckets.tf"))) == length(local.buckets)
    error_message = "A destroy must not take the buckets."
  }

  assert {
    condition     = length(aws_s3_bucket_object_lock_configuration.archive) + length(aws_scheduler_schedule.export) + length(aws_iam_role.export) == 0
    error_message = "Object Lock and exports must be off unless asked for."
  }
}

run "frontends_can_lose_nothing" {
  command = plan

  assert {
    condition = toset(flatten([for s in data.aws_iam_policy_document.frontend.statement : s.actions])) == toset([
      "s3:DeleteObject", "s3:GetObject", "s3:ListBucket", "s3:PutObject",
    ])
    error_message = "Frontends need exactly four actions."
  }

  assert {
    condition     = length(data.aws_iam_policy_document.bucket_key.statement) == 0
    error_message = "Without a key, no role needs a right to KMS."
  }

  assert {
    condition = alltrue([
      for resource in flatten([for s in data.aws_iam_policy_document.frontend.statement : s.resources]) :
      startswith(resource, aws_s3_bucket.store.arn)
    ])
    error_message = "Frontends must reach only the store's bucket."
  }

  assert {
    condition = toset(flatten([
      for s in data.aws_iam_policy_document.frontend.statement : s.resources if contains(s.actions, "s3:DeleteObject")
    ])) == toset(formatlist("${aws_s3_bucket.store.arn}/%s", ["log/*", "tables/*", "checks/*"]))
    error_message = "Frontends may delete only segments, tables and their start-up probes."
  }

  assert {
    condition = {
      for s in data.aws_iam_policy_document.frontend.statement :
      "${one(s.condition).test} ${one(s.condition).variable} ${one(one(s.condition).values)}" => s.resources if contains(s.actions, "s3:PutObject")
      } == {
      "Null s3:if-none-match false" = toset(["${aws_s3_bucket.store.arn}/*"])
      "Null s3:if-match false"      = toset(formatlist("${aws_s3_bucket.store.arn}/%s", ["manifest", "spare-manifest", "blobs/*", "packs/*", "checks/*"]))
    }
    error_message = "Every write must be conditional, and replace only the manifest, a damaged blob or a probe."
  }
}

run "erasure_adds_only_blobs_and_packs" {
  command = plan

  variables {
    allow_erasure = true
  }

  assert {
    condition = toset(flatten([
      for s in data.aws_iam_policy_document.frontend.statement : s.resources if contains(s.actions, "s3:DeleteObject")
    ])) == toset(formatlist("${aws_s3_bucket.store.arn}/%s", ["log/*", "tables/*", "checks/*", "blobs/*", "packs/*"]))
    error_message = "Frontends that erase may also delete blobs and packs, but never the manifest or the peer key."
  }

  assert {
    condition     = !contains(flatten(data.aws_iam_policy_document.frontend.statement[*].actions), "s3:DeleteObjectVersion")
    error_message = "Old versions must outlast a faulty erasure."
  }
}

run "with_a_key_a_lock_and_exports" {
  command = plan

  variables {
    kms_key_arn     = "arn:aws:kms:us-east-1:111122223333:key/1234abcd-12ab-34cd-56ef-1234567890ab"
    archive_lock    = { days = 365 }
    export_schedule = "cron(0 3 ? * SUN *)"
  }

  assert {
    condition = alltrue([
      for c in aws_s3_bucket_server_side_encryption_configuration.this :
      one(c.rule).bucket_key_enabled && one(one(c.rule).apply_server_side_encryption_by_default).kms_master_key_id == var.kms_key_arn
    ])
    error_message = "Both buckets must use the key, through a bucket key."
  }

  assert {
    condition = (
      one(data.aws_iam_policy_document.bucket_key.statement).resources == toset([var.kms_key_arn]) &&
      length(data.aws_iam_policy_document.frontend.source_policy_documents) == 1 &&
      length(data.aws_iam_policy_document.export.source_policy_documents) == 1
    )
    error_message = "Frontends and exports must be able to use that key, and no other."
  }

  assert {
    condition = (
      aws_s3_bucket_object_lock_configuration.archive[0].bucket == aws_s3_bucket.archive.id &&
      one(one(aws_s3_bucket_object_lock_configuration.archive[0].rule).default_retention).mode == "GOVERNANCE"
    )
    error_message = "The lock belongs on the archive bucket, by default in the mode that can be undone."
  }

  assert {
    condition = jsondecode(aws_ecs_task_definition.export[0].container_definitions)[0].command == [
      "export", "--bucket", output.bucket, "--since", "${output.archive_bucket}/exports/", "--full-every", "30d", "--skip-damaged",
    ]
    error_message = "The task must add to a chain in the archive bucket."
  }

  assert {
    condition = {
      for s in data.aws_iam_policy_document.export.statement : join(" ", sort(s.actions)) => join(" ", flatten([s.resources, s.condition[*].values]))
      if anytrue([for resource in s.resources : startswith(resource, aws_s3_bucket.archive.arn)])
      } == {
      "s3:AbortMultipartUpload s3:PutObject" = "arn:aws:s3:::archive/exports/*"
      "s3:GetObject"                         = "arn:aws:s3:::archive/exports/mark-*"
      "s3:ListBucket"                        = "arn:aws:s3:::archive exports/"
    }
    error_message = "An export may add archives, list them and read their marks, but neither read nor delete an archive."
  }

  assert {
    condition = [
      for r in aws_s3_bucket_lifecycle_configuration.this["archive"].rule : one(r.filter).prefix if length(r.transition) > 0
    ] == ["exports/cxstore-"]
    error_message = "Archives must age into Glacier, and marks must not."
  }

  assert {
    condition = [
      for r in flatten([for c in aws_s3_bucket_lifecycle_configuration.this : c.rule]) : "${one(r.filter).prefix} ${one(r.expiration).days}"
      if anytrue([for e in r.expiration : coalesce(e.days, 0) > 0])
    ] == ["exports/mark- 31"]
    error_message = "Only marks may expire, and only once their chain has ended."
  }

  assert {
    condition = toset(flatten([
      for s in data.aws_iam_policy_document.export.statement : s.actions
      if s.effect != "Deny" && anytrue([for resource in s.resources : startswith(resource, aws_s3_bucket.store.arn)])
    ])) == toset(["s3:GetObject", "s3:ListBucket"])
    error_message = "An export may only read the store."
  }

  assert {
    condition = anytrue([
      for s in data.aws_iam_policy_document.export.statement :
      s.effect == "Deny" && s.actions == toset(["s3:*"]) && s.resources == toset(["${aws_s3_bucket.store.arn}/peer.key"])
    ])
    error_message = "An export must be denied peer.key."
  }

  assert {
    condition = (
      aws_ecs_task_definition.export[0].task_role_arn == aws_iam_role.export[0].arn && aws_iam_role_policy.export[0].role == "export" &&
      !can(jsondecode(aws_ecs_task_definition.export[0].container_definitions)[0].secrets)
    )
    error_message = "An export must run in its own role, and get no token."
  }

  assert {
    condition = one(one(one(aws_scheduler_schedule.export[0].target).ecs_parameters).network_configuration).security_groups == toset([
      aws_security_group.export[0].id
    ])
    error_message = "An export must not share the group that opens the peer port."
  }

  assert {
    condition     = length(setsubtract(["export-failed", "export-not-started"], keys(aws_cloudwatch_metric_alarm.too_high))) == 0
    error_message = "A failed export must raise an alarm."
  }
}

run "without_increments_the_first_release_can_export" {
  command = plan

  variables {
    export_schedule  = "rate(7 days)"
    export_full_days = 0
  }

  assert {
    condition = jsondecode(aws_ecs_task_definition.export[0].container_definitions)[0].command == [
      "export", "--bucket", output.bucket, "--all", "--out", "${output.archive_bucket}/exports/",
    ]
    error_message = "The task must use only the first release's flags."
  }

  assert {
    condition     = aws_s3_bucket_lifecycle_configuration.this["archive"].rule[*].id == tolist(["clear-old-versions", "age-into-glacier"])
    error_message = "Without marks, nothing may expire."
  }
}
