variable "name" {
  description = "Starts the name of every resource. It must be unique in the account and region."
  type        = string
  default     = "cxstore"

  validation {
    condition     = can(regex("^[a-z][a-z0-9-]{0,18}[a-z0-9]$", var.name)) && !can(regex("^(aws|ecs|fargate|internal|sg)(-|$)", var.name))
    error_message = "The name takes 2 to 20 lower-case letters, digits and inner hyphens, starts with a letter, and cannot start with a word that AWS reserves: aws, ecs, fargate, internal or sg."
  }
}

variable "image" {
  description = "The image built from cxstore's Dockerfile, in ECR or a public registry."
  type        = string
}

variable "architecture" {
  description = "The image's processor: X86_64 or ARM64. Hashing is faster on X86_64."
  type        = string
  default     = "X86_64"

  validation {
    condition     = contains(["X86_64", "ARM64"], var.architecture)
    error_message = "The architecture is X86_64 or ARM64."
  }
}

# Network

variable "vpc_id" {
  description = "The VPC to run in."
  type        = string
}

variable "subnet_ids" {
  description = "Private subnets, one per zone, with a route to the image's registry, CloudWatch Logs and Secrets Manager."
  type        = list(string)

  validation {
    condition     = length(var.subnet_ids) >= 2
    error_message = "Give subnets in at least two zones, so that the store survives the loss of one."
  }
}

variable "route_table_ids" {
  description = "The subnets' route tables, which get an S3 gateway endpoint. Give [] if they have one already."
  type        = list(string)
}

variable "client_cidrs" {
  description = "The IPv4 ranges that may connect to the load balancer."
  type        = list(string)

  validation {
    condition     = length(var.client_cidrs) > 0 && alltrue([for cidr in var.client_cidrs : can(cidrnetmask(cidr))])
    error_message = "Give at least one IPv4 range, such as 10.0.0.0/16."
  }
}

variable "tls" {
  description = "Makes the load balancer speak TLS on both ports, with an ACM certificate for a host name that you point at it."
  type        = object({ certificate_arn = string, hostname = string })
  default     = null
}

variable "token_generations" {
  description = "Each label stands for one token of each role. Frontends accept all of them; clients are given the last."
  type        = list(string)
  default     = ["1"]

  validation {
    condition     = length(var.token_generations) > 0
    error_message = "Give at least one generation: frontends refuse to serve a network without tokens."
  }
}

# Frontends

variable "cpu" {
  description = "CPU units of a frontend; 1024 is one vCPU. Fargate allows only some pairs of cpu and memory."
  type        = number
  default     = 1024
}

variable "memory" {
  description = "MiB of memory of a frontend. The cache gets half of what exceeds 512 MiB."
  type        = number
  default     = 2048

  validation {
    condition     = var.memory >= 1024
    error_message = "A frontend needs at least 1024 MiB."
  }
}

variable "min_frontends" {
  description = "The fewest frontends."
  type        = number
  default     = 2

  validation {
    condition     = var.min_frontends >= 2
    error_message = "Run at least two frontends, so that one can take over from the other."
  }
}

variable "max_frontends" {
  description = "The most frontends that scaling may start."
  type        = number
  default     = 8

  validation {
    condition     = var.max_frontends >= var.min_frontends
    error_message = "max_frontends cannot be below min_frontends."
  }
}

variable "target_cpu_percent" {
  description = "The average CPU use that scaling aims for."
  type        = number
  default     = 50
}

variable "environment" {
  description = "More variables for the frontends, such as CXSTORE_FLUSH_INTERVAL. They win over the module's."
  type        = map(string)
  default     = {}
}

# Deleting

variable "delete_token" {
  description = "Adds a token with the role delete, in a secret of its own. An image of the first release refuses it."
  type        = bool
  default     = false
  nullable    = false
}

variable "allow_erasure" {
  description = "Lets frontends delete blobs and packs. Without that, what is deleted is hidden, but stays in the bucket."
  type        = bool
  default     = false
  nullable    = false
}

variable "retention" {
  description = "Deletes each context this long after its last change, such as 30d or 12h. 0 never does."
  type        = string
  default     = "0"
  nullable    = false

  validation {
    condition     = can(regex("^(0|[1-9][0-9]{0,3}[dh])$", var.retention))
    error_message = "Write the retention in days or hours, up to 9999, such as 30d or 12h; or 0 for none."
  }
}

variable "erase_within" {
  description = "How soon frontends erase what is deleted, such as 24h or 7d. 0 leaves that to cxstore purge."
  type        = string
  default     = "24h"
  nullable    = false

  validation {
    condition     = can(regex("^(0|[1-9][0-9]{0,3}[dhm])$", var.erase_within))
    error_message = "Write erase_within in days, hours or minutes, up to 9999, such as 7d, 24h or 30m; or 0 for never."
  }
}

variable "append_only" {
  description = "Makes frontends refuse every way of deleting, and let nothing expire."
  type        = bool
  default     = false
  nullable    = false

  validation {
    condition     = !var.append_only || !(var.delete_token || var.allow_erasure || var.retention != "0")
    error_message = "append_only contradicts delete_token, allow_erasure and retention."
  }
}

# Buckets

variable "kms_key_arn" {
  description = "A KMS key for both buckets, whose policy lets the account's IAM policies apply. Without one, S3 manages the keys."
  type        = string
  default     = null
}

variable "old_version_days" {
  description = "How long deleted and replaced objects can be recovered, and so how long erased data outlasts its erasure."
  type        = number
  default     = 14

  validation {
    condition     = var.old_version_days >= 1
    error_message = "Keep old versions for at least one day."
  }
}

variable "archive_glacier_days" {
  description = "The age at which an archive moves to Glacier."
  type        = number
  default     = 30
}

variable "archive_storage_class" {
  description = "Where archives move: GLACIER_IR reads at once; GLACIER and DEEP_ARCHIVE cost less and need a restore first."
  type        = string
  default     = "GLACIER_IR"

  validation {
    condition     = contains(["GLACIER_IR", "GLACIER", "DEEP_ARCHIVE"], var.archive_storage_class)
    error_message = "The class is GLACIER_IR, GLACIER or DEEP_ARCHIVE."
  }
}

variable "archive_lock" {
  description = "Object Lock for new archives. In COMPLIANCE mode nobody can delete one before its days are over."
  type        = object({ mode = optional(string, "GOVERNANCE"), days = number })
  default     = null

  validation {
    condition     = var.archive_lock == null ? true : contains(["GOVERNANCE", "COMPLIANCE"], var.archive_lock.mode) && var.archive_lock.days >= 1
    error_message = "The mode is GOVERNANCE or COMPLIANCE, and the lock lasts at least one day."
  }
}

variable "export_schedule" {
  description = "When to export the store to the archive bucket, in UTC, such as cron(0 3 ? * SUN *). Null never does."
  type        = string
  default     = null

  validation {
    condition     = var.export_schedule == null || can(regex("^(cron|rate)\\(.+\\)$", var.export_schedule))
    error_message = "Write the schedule as cron(0 3 ? * SUN *) or rate(7 days)."
  }
}

variable "export_full_days" {
  description = "The age of a chain of increments at which a full archive starts a new one. With 0 every archive is full, as an image of the first release needs."
  type        = number
  default     = 30

  validation {
    condition     = var.export_full_days >= 0 && var.export_full_days <= 3650 && floor(var.export_full_days) == var.export_full_days
    error_message = "Use a whole number of days, from 0 to 3650."
  }
}

variable "export_disk_gib" {
  description = "Scratch space of an export."
  type        = number
  default     = 50

  validation {
    condition     = var.export_disk_gib >= 21 && var.export_disk_gib <= 200
    error_message = "Fargate gives a task from 21 to 200 GiB."
  }
}

# Monitoring

variable "log_days" {
  description = "How long to keep logs. CloudWatch allows only some values, such as 30, 90 and 365."
  type        = number
  default     = 365
}

variable "scraper_security_group_ids" {
  description = "Security groups that may reach each frontend's HTTP port directly, to scrape /metrics with the read token."
  type        = list(string)
  default     = []
  nullable    = false

  validation {
    condition     = length(distinct(var.scraper_security_group_ids)) == length(var.scraper_security_group_ids)
    error_message = "Name each security group once: AWS refuses a rule that it has already."
  }
}

variable "alarm_actions" {
  description = "ARNs, such as SNS topics, to notify when an alarm fires or clears."
  type        = list(string)
  default     = []
}
