resource "aws_lb" "this" {
  #checkov:skip=CKV_AWS_91:A network load balancer logs only TLS handshakes, and sees no requests.
  #checkov:skip=CKV_AWS_150:It holds no state. The buckets are what is protected.
  #checkov:skip=CKV2_AWS_20:Neither port is one that a browser would try first, and a network load balancer cannot redirect.
  name                             = var.name
  load_balancer_type               = "network"
  internal                         = true
  subnets                          = var.subnet_ids
  security_groups                  = [aws_security_group.balancer.id]
  enable_cross_zone_load_balancing = true
}

resource "aws_lb_target_group" "this" {
  for_each = local.client_ports

  name        = "${var.name}-${each.key}"
  vpc_id      = var.vpc_id
  target_type = "ip"
  protocol    = "TCP"
  port        = each.value

  # Frontends limit and log by client address, which they would not otherwise see.
  proxy_protocol_v2 = true

  # ECS sends SIGTERM once this delay is over, when new connections have stopped
  # arriving. The frontend then closes each open one between two requests; the
  # load balancer would cut it in the middle of one.
  deregistration_delay   = 120
  connection_termination = false

  target_health_state {
    enable_unhealthy_connection_termination = false
  }

  # ECS replaces a task that fails this check. /readyz fails on every frontend
  # at once in a bucket outage; /healthz does not. One pass makes a new task
  # healthy, whatever the threshold, so /healthz fails until the store has
  # opened. The service's grace period covers that time.
  health_check {
    protocol            = "HTTP"
    port                = local.client_ports.http
    path                = "/healthz"
    matcher             = "200"
    interval            = 10
    timeout             = 5
    healthy_threshold   = 3
    unhealthy_threshold = 3
  }
}

resource "aws_lb_listener" "this" {
  for_each = local.client_ports

  load_balancer_arn = aws_lb.this.arn
  port              = each.value
  protocol          = var.tls == null ? "TCP" : "TLS"
  certificate_arn   = var.tls == null ? null : var.tls.certificate_arn
  ssl_policy        = var.tls == null ? null : "ELBSecurityPolicy-TLS13-1-2-2021-06"

  default_action {
    type             = "forward"
    target_group_arn = aws_lb_target_group.this[each.key].arn
  }
}
