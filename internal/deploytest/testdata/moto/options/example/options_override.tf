module "cxstore" {
  tls                        = { certificate_arn = aws_acm_certificate.this.arn, hostname = aws_acm_certificate.this.domain_name }
  kms_key_arn                = aws_kms_key.this.arn
  archive_lock               = { days = 1 }
  export_schedule            = "cron(0 3 * * ? *)"
  token_generations          = ["1", "2"]
  scraper_security_group_ids = [aws_security_group.client.id]
  alarm_actions              = [aws_sns_topic.alarms.arn]
  delete_token               = true
  allow_erasure              = true
  retention                  = "30d"
}
