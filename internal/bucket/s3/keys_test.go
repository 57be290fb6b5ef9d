package s3

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptest"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	awshttp "github.com/aws/aws-sdk-go-v2/aws/transport/http"
	"github.com/aws/aws-sdk-go-v2/config"
	smithyhttp "github.com/aws/smithy-go/transport/http"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/testenv"
)

// A role issues keys for an hour, named 1, 2 and so on.
type role struct {
	issued   int
	failures int // of the next requests for keys
}

func (r *role) Retrieve(context.Context) (aws.Credentials, error) {
	if r.failures > 0 {
		r.failures--
		response := &smithyhttp.Response{Response: &http.Response{StatusCode: http.StatusNotFound}}
		return aws.Credentials{}, &awshttp.ResponseError{ResponseError: &smithyhttp.ResponseError{Response: response, Err: errors.New("no role just now")}}
	}
	r.issued++
	return aws.Credentials{
		AccessKeyID: strconv.Itoa(r.issued), SecretAccessKey: testenv.SecretKey,
		CanExpire: true, Expires: time.Now().Add(time.Hour),
	}, nil
}

// A doorman notes whose keys sign each request, and rejects some with a code.
type doorman struct {
	rejects map[string]string
	seen    []string
}

func (d *doorman) Do(r *http.Request) (*http.Response, error) {
	_, credential, _ := strings.Cut(r.Header.Get("Authorization"), "Credential=")
	id, _, _ := strings.Cut(credential, "/")
	d.seen = append(d.seen, id)
	reply := httptest.NewRecorder()
	if code, rejected := d.rejects[id]; rejected {
		testenv.S3Error(http.StatusBadRequest, code)(reply)
	}
	return reply.Result(), nil
}

func (d *doorman) admit(t *testing.T, keys *role) bucket.Bucket {
	return bucket.WithRetries(throughAWS(t, "any", config.WithHTTPClient(d), config.WithCredentialsProvider(keys)))
}

func TestKeysAreRenewedBeforeTheyExpire(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		door := new(doorman)
		b := door.admit(t, new(role))
		for _, pause := range []time.Duration{58 * time.Minute, 90 * time.Second} {
			time.Sleep(pause)
			if err := b.Delete(t.Context(), "key"); err != nil {
				t.Fatal(err)
			}
		}
		if want := []string{"1", "2"}; !slices.Equal(door.seen, want) {
			t.Errorf("requests were signed by %v; want %v", door.seen, want)
		}
	})
}

func TestKeysThatTheServiceCallsExpiredAreRenewed(t *testing.T) {
	for _, code := range []string{"ExpiredToken", "TokenRefreshRequired"} {
		door := &doorman{rejects: map[string]string{"1": code}}
		err := door.admit(t, new(role)).Delete(t.Context(), "key")
		if want := []string{"1", "2"}; err != nil || !slices.Equal(door.seen, want) {
			t.Errorf("%s: got %v, signed by %v; want success, signed by %v", code, err, door.seen, want)
		}
	}
}

func TestKeysThatStayExpiredAreExplained(t *testing.T) {
	eachSDK(t, func(t *testing.T, open opener) {
		synctest.Test(t, func(t *testing.T) {
			door := &doorman{rejects: map[string]string{testenv.AccessKey: "ExpiredToken"}}
			err := bucket.WithRetries(open(t, door.Do)).Delete(t.Context(), "key")
			if !says(err, "ExpiredToken") || !says(err, "AWS_ACCESS_KEY_ID") {
				t.Errorf("got %v; want the cause and the settings to check", err)
			}
		})
	})
}

func TestAFailedRenewalIsNotTakenForTheBucketsAnswer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		keys := new(role)
		b := new(doorman).admit(t, keys)
		time.Sleep(time.Hour)
		keys.failures = 10
		if err := b.Delete(t.Context(), "key"); !says(err, "found no AWS credentials") || !says(err, "no role just now") {
			t.Errorf("got %v; want the role's failure", err)
		}
		if err := b.Delete(t.Context(), "key"); err != nil {
			t.Errorf("got %v; want the last two failures ridden out", err)
		}
	})
}

func TestMinIOsRootKeysComeLast(t *testing.T) {
	pairs := [][2]string{
		{"MINIO_ACCESS_KEY", "MINIO_SECRET_KEY"},
		{"AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"},
		{"MINIO_ROOT_USER", "MINIO_ROOT_PASSWORD"},
	}
	door := &doorman{rejects: make(map[string]string)}
	for _, pair := range pairs {
		t.Setenv(pair[0], pair[0])
		t.Setenv(pair[1], testenv.SecretKey)
		door.rejects[pair[0]] = "InvalidAccessKeyId"
	}
	for _, pair := range pairs {
		b, err := openMinIO("127.0.0.1:0", false, "any", "", door.Do)
		if err != nil {
			t.Fatal(err)
		}
		err = b.Delete(t.Context(), "key")
		if signer := door.seen[len(door.seen)-1]; signer != pair[0] || !says(err, "now from "+pair[0]) {
			t.Errorf("signed by %s, got %v; want %s used and named", signer, err, pair[0])
		}
		t.Setenv(pair[1], "") // half a pair does not count
	}
}
