# A cxstore in a new VPC:
#
#   tofu init
#   tofu apply -var region=us-east-1 -var image=...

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

variable "region" {
  description = "The AWS region."
  type        = string
}

variable "image" {
  description = "The image built from cxstore's Dockerfile, for linux/amd64."
  type        = string
}

provider "aws" {
  region = var.region

  default_tags {
    tags = { Application = "cxstore" }
  }
}

module "cxstore" {
  source = "../module"

  image           = var.image
  vpc_id          = aws_vpc.this.id
  client_cidrs    = [aws_vpc.this.cidr_block]
  route_table_ids = [aws_route.private_to_nat.route_table_id]

  # Taken from the associations, so that no task starts before its subnet has a route.
  subnet_ids = aws_route_table_association.private[*].subnet_id
}

output "connect" {
  description = "Shell commands that point the cxstore command at this store, on a machine in the VPC."
  value       = module.cxstore.connect
}

output "client_network" {
  description = "Where to start a machine that can reach the store."
  value = {
    vpc            = aws_vpc.this.id
    subnet         = aws_subnet.private[0].id
    security_group = aws_security_group.client.id
  }
}

output "url" {
  description = "The HTTP API and the viewer."
  value       = module.cxstore.url
}

output "bucket" {
  description = "The store, as --bucket takes it."
  value       = module.cxstore.bucket
}
