package testenv

import (
	"encoding/json"
	"testing"

	"github.com/minio/minio-go/v7/pkg/credentials"
)

// KeysThatDeleteOnly has MinIO issue keys that may read and write the bucket, but
// delete only what matches a pattern, such as log/*. It returns them as variables.
func (s S3) KeysThatDeleteOnly(t testing.TB, patterns ...string) []string {
	t.Helper()
	type statement struct {
		Effect           string
		Action, Resource []string
	}
	arn := "arn:aws:s3:::" + s.Bucket
	statements := []statement{
		{"Allow", []string{"s3:ListBucket", "s3:GetBucketLocation"}, []string{arn}},
		{"Allow", []string{"s3:GetObject", "s3:PutObject"}, []string{arn + "/*"}},
	}
	for _, pattern := range patterns {
		statements = append(statements, statement{"Allow", []string{"s3:DeleteObject"}, []string{arn + "/" + pattern}})
	}
	policy, err := json.Marshal(map[string]any{"Version": "2012-10-17", "Statement": statements})
	if err != nil {
		t.Fatal(err)
	}
	issuer := credentials.STSAssumeRole{
		STSEndpoint: s.Endpoint,
		Options:     credentials.STSAssumeRoleOptions{AccessKey: AccessKey, SecretKey: SecretKey, Policy: string(policy)},
	}
	keys, err := issuer.RetrieveWithCredContext(nil)
	if err != nil {
		t.Fatalf("get restricted keys from %s: %v", s.Endpoint, err)
	}
	return []string{
		"AWS_ACCESS_KEY_ID=" + keys.AccessKeyID, "AWS_SECRET_ACCESS_KEY=" + keys.SecretAccessKey, "AWS_SESSION_TOKEN=" + keys.SessionToken,
	}
}
