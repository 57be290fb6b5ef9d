locals {
  hostname = var.tls == null ? aws_lb.this.dns_name : var.tls.hostname
  address  = "${local.hostname}:${local.client_ports.protocol}"
  url      = "${var.tls == null ? "http" : "https"}://${local.hostname}:${local.client_ports.http}"
}

output "address" {
  description = "The binary protocol, as host:port."
  value       = local.address
}

output "url" {
  description = "The HTTP API and the viewer."
  value       = local.url
}

output "connect" {
  description = "Shell commands that point the cxstore command at this store, on a machine in client_cidrs."
  value       = <<-EOT
    export CXSTORE_ADDR=${local.address}
    export CXSTORE_URL=${local.url}
    export CXSTORE_TLS=${var.tls != null}
    export CXSTORE_TOKEN="$(aws secretsmanager get-secret-value --region ${local.region} --secret-id ${aws_secretsmanager_secret.client["write"].arn} --query SecretString --output text)"
  EOT
}

output "token_secret_arns" {
  description = "The secrets that hold the tokens, by role: read, write and, with delete_token, delete. Grant each client one."
  value       = { for kind in local.token_kinds : kind => aws_secretsmanager_secret.client[kind].arn }
}

output "load_balancer" {
  description = "The target for an alias record."
  value       = { dns_name = aws_lb.this.dns_name, zone_id = aws_lb.this.zone_id }
}

output "frontends" {
  description = "Where a scraper finds the frontends, and the group that its egress rule must name."
  value = {
    cluster           = aws_ecs_cluster.this.name
    service           = aws_ecs_service.frontend.name
    security_group_id = aws_security_group.frontend.id
    metrics_port      = local.client_ports.http
  }
}

output "bucket" {
  description = "The store, as --bucket takes it."
  value       = "s3://${aws_s3_bucket.store.id}"
}

output "archive_bucket" {
  description = "The bucket for archives. Scheduled ones are under exports/."
  value       = "s3://${aws_s3_bucket.archive.id}"
}

output "log_group" {
  description = "The CloudWatch log group of frontends and exports."
  value       = aws_cloudwatch_log_group.this.name
}
