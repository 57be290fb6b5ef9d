# What the options in options_override.tf refer to.

resource "aws_acm_certificate" "this" {
  domain_name       = "store.example.com"
  validation_method = "DNS"
}

resource "aws_kms_key" "this" {}

resource "aws_sns_topic" "alarms" {}
