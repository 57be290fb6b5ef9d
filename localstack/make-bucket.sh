#!/bin/sh
# LocalStack runs this once it is ready.
exec awslocal s3api create-bucket --bucket cxstore
