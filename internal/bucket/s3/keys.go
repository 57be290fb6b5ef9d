package s3

import (
	"context"
	"errors"
	"os"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/minio/minio-go/v7/pkg/credentials"

	"github.com/cxstore/cxstore/internal/bucket"
)

// renewEarly keeps a request from being signed just before its keys expire. The
// SDK does so by itself only for a container's role. The margin is short because
// within it a source that has nothing newer is asked before every request.
func renewEarly(o *aws.CredentialsCacheOptions) { o.ExpiryWindow = max(o.ExpiryWindow, time.Minute) }

// awsKeys marks the failures of a source of keys, whose replies would otherwise
// pass for the bucket's.
type awsKeys struct{ source aws.CredentialsProvider }

func (k awsKeys) Retrieve(ctx context.Context) (aws.Credentials, error) {
	keys, err := k.source.Retrieve(ctx)
	if err != nil && ctx.Err() == nil {
		err = noKeysError{err}
	}
	return keys, err
}

// forget makes the next request ask the source again.
func (k awsKeys) forget() {
	if cache, ok := k.source.(*aws.CredentialsCache); ok {
		cache.Invalidate()
	}
}

// A noKeysError does not unwrap, so that nothing finds a reply in it.
type noKeysError struct{ cause error }

func (e noKeysError) Error() string { return "found no AWS credentials (" + e.cause.Error() + ")" }

// minioKeys returns the first whole pair of keys in the environment, and the name
// of its first variable. The root's come last, because a shell that starts MinIO
// has them set whether or not they are meant for us.
func minioKeys() (*credentials.Credentials, string, error) {
	for _, source := range []struct {
		variable string
		keys     *credentials.Credentials
	}{
		{"MINIO_ACCESS_KEY", credentials.NewStaticV4(os.Getenv("MINIO_ACCESS_KEY"), os.Getenv("MINIO_SECRET_KEY"), "")},
		{"AWS_ACCESS_KEY_ID", credentials.NewEnvAWS()},
		{"MINIO_ROOT_USER", credentials.NewEnvMinio()},
	} {
		if found, err := source.keys.GetWithContext(nil); err == nil && !found.SignerType.IsAnonymous() {
			return source.keys, source.variable, nil
		}
	}
	return nil, "", &bucket.Refusal{Cause: errors.New("found no credentials for MinIO in the environment"), Hint: minioHints.keys}
}
