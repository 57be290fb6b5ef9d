# Clients reach only the load balancer, the load balancer only the client
# ports, scrapers only the HTTP port, and only frontends the peer port.

resource "aws_security_group" "balancer" {
  name_prefix = "${var.name}-balancer-"
  description = "The load balancer of ${var.name}"
  vpc_id      = var.vpc_id
}

resource "aws_security_group" "frontend" {
  name_prefix = "${var.name}-frontend-"
  description = "The frontends of ${var.name}"
  vpc_id      = var.vpc_id
}

locals {
  # Keyed by position, since a range may be unknown until its VPC exists.
  client_rules = merge([
    for name, port in local.client_ports : {
      for i, cidr in var.client_cidrs : "${name}-${i}" => { port = port, cidr = cidr }
    }
  ]...)
}

resource "aws_vpc_security_group_ingress_rule" "balancer_from_clients" {
  for_each = local.client_rules

  description       = "Clients"
  security_group_id = aws_security_group.balancer.id
  cidr_ipv4         = each.value.cidr
  ip_protocol       = "tcp"
  from_port         = each.value.port
  to_port           = each.value.port
}

resource "aws_vpc_security_group_egress_rule" "balancer_to_frontends" {
  for_each = local.client_ports

  description                  = "Requests and health checks"
  security_group_id            = aws_security_group.balancer.id
  referenced_security_group_id = aws_security_group.frontend.id
  ip_protocol                  = "tcp"
  from_port                    = each.value
  to_port                      = each.value
}

resource "aws_vpc_security_group_ingress_rule" "frontend_from_balancer" {
  for_each = local.client_ports

  description                  = "Requests and health checks"
  security_group_id            = aws_security_group.frontend.id
  referenced_security_group_id = aws_security_group.balancer.id
  ip_protocol                  = "tcp"
  from_port                    = each.value
  to_port                      = each.value
}

# Through the load balancer, each scrape would get some other frontend's counters.
resource "aws_vpc_security_group_ingress_rule" "frontend_from_scrapers" {
  count = length(var.scraper_security_group_ids)

  description                  = "Scrapes of /metrics"
  security_group_id            = aws_security_group.frontend.id
  referenced_security_group_id = var.scraper_security_group_ids[count.index]
  ip_protocol                  = "tcp"
  from_port                    = local.client_ports.http
  to_port                      = local.client_ports.http
}

resource "aws_vpc_security_group_ingress_rule" "frontend_from_peers" {
  description                  = "The link between frontends"
  security_group_id            = aws_security_group.frontend.id
  referenced_security_group_id = aws_security_group.frontend.id
  ip_protocol                  = "tcp"
  from_port                    = local.peer_port
  to_port                      = local.peer_port
}

resource "aws_vpc_security_group_egress_rule" "frontend_to_peers" {
  description                  = "The link between frontends"
  security_group_id            = aws_security_group.frontend.id
  referenced_security_group_id = aws_security_group.frontend.id
  ip_protocol                  = "tcp"
  from_port                    = local.peer_port
  to_port                      = local.peer_port
}

resource "aws_vpc_security_group_egress_rule" "frontend_to_https" {
  description       = "S3, the image registry, logs and secrets"
  security_group_id = aws_security_group.frontend.id
  cidr_ipv4         = "0.0.0.0/0"
  ip_protocol       = "tcp"
  from_port         = 443
  to_port           = 443
}

# The endpoint is free, and keeps the store's traffic off NAT gateways, which
# are not. It has no policy, because all else in these subnets uses it too.
resource "aws_vpc_endpoint" "s3" {
  count = length(var.route_table_ids) > 0 ? 1 : 0

  vpc_id            = var.vpc_id
  service_name      = "com.amazonaws.${local.region}.s3"
  vpc_endpoint_type = "Gateway"
  route_table_ids   = var.route_table_ids
}
