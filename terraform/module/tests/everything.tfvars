# Every option turned on, for checkov, which scans only the resources that exist.

image           = "111122223333.dkr.ecr.us-east-1.amazonaws.com/cxstore:v1"
vpc_id          = "vpc-1"
subnet_ids      = ["subnet-a", "subnet-b"]
route_table_ids = ["rtb-1"]
client_cidrs    = ["10.0.0.0/16"]
tls             = { certificate_arn = "arn:aws:acm:us-east-1:111122223333:certificate/1", hostname = "store.example.com" }
kms_key_arn     = "arn:aws:kms:us-east-1:111122223333:key/1234abcd-12ab-34cd-56ef-1234567890ab"
archive_lock    = { days = 365 }
export_schedule = "cron(0 3 ? * SUN *)"
delete_token    = true
allow_erasure   = true
retention       = "30d"

scraper_security_group_ids = ["sg-1"]
