# A cxstore on AWS: Fargate frontends behind an internal load balancer, and the
# buckets that hold all of its state. docs/deployment.md is the manual.

terraform {
  required_version = ">= 1.9"

  required_providers {
    aws = {
      source  = "hashicorp/aws"
      version = "~> 6.0"
    }
    random = {
      source  = "hashicorp/random"
      version = "~> 3.6"
    }
  }
}

data "aws_caller_identity" "current" {}

data "aws_partition" "current" {}

data "aws_region" "current" {}

locals {
  account   = data.aws_caller_identity.current.account_id
  partition = data.aws_partition.current.partition
  region    = data.aws_region.current.region

  client_ports = { protocol = 9009, http = 9010 }
  peer_port    = 9011
}
