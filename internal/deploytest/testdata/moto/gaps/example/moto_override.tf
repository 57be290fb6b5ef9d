# Moto answers 500 to an action that it lacks, which would be retried for an hour.
provider "aws" {
  max_retries = 3
}
