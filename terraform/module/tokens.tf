# Frontends get a list of all tokens. The newest token of each role also has a
# secret of its own, so that a client can be granted one alone.

resource "random_password" "read" {
  for_each = toset(var.token_generations)

  length  = 43 # 256 bits
  special = false
}

resource "random_password" "write" {
  for_each = toset(var.token_generations)

  length  = 43
  special = false
}

resource "random_password" "delete" {
  for_each = toset(var.delete_token ? var.token_generations : [])

  length  = 43
  special = false
}

locals {
  tokens            = { read = random_password.read, write = random_password.write, delete = random_password.delete }
  token_kinds       = toset(concat(["read", "write"], var.delete_token ? ["delete"] : []))
  newest_generation = reverse(var.token_generations)[0]
}

resource "aws_secretsmanager_secret" "list" {
  #checkov:skip=CKV_AWS_149:Only the launcher role is granted this secret, which the default key encrypts.
  #checkov:skip=CKV2_AWS_57:Tokens rotate through token_generations, which lets clients overlap old and new.
  name_prefix = "${var.name}/list-"
  description = "Every token that the frontends of ${var.name} accept"
}

resource "aws_secretsmanager_secret_version" "list" {
  secret_id = aws_secretsmanager_secret.list.id
  secret_string = join("\n", flatten([
    for kind, generations in local.tokens : [for token in generations : "${kind} ${token.result}"]
  ]))
}

resource "aws_secretsmanager_secret" "client" {
  #checkov:skip=CKV_AWS_149:With the default key, one grant on the secret is all that a client needs.
  #checkov:skip=CKV2_AWS_57:Tokens rotate through token_generations, which lets clients overlap old and new.
  for_each = local.token_kinds

  name_prefix = "${var.name}/${each.key}-"
  description = "The ${each.key} token of ${var.name}"
}

resource "aws_secretsmanager_secret_version" "client" {
  for_each = local.token_kinds

  secret_id     = aws_secretsmanager_secret.client[each.key].id
  secret_string = local.tokens[each.key][local.newest_generation].result

  # Clients see a token only once every frontend accepts it.
  depends_on = [aws_ecs_service.frontend]
}
