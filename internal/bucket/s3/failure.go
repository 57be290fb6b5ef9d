package s3

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"

	"github.com/cxstore/cxstore/internal/bucket"
)

// Answers that the methods of Bucket turn into results of their own.
var (
	errCondition = errors.New("the condition does not hold")
	errPastEnd   = errors.New("the range starts past the end")
)

// hints name the settings of one SDK, for advice in errors.
type hints struct{ endpoint, keys, plainHTTP string }

// A rejection is a reply from the service that is not a success.
type rejection struct {
	status        int
	code, message string // empty unless the body was an S3 error document
	region        string // of the bucket, if the service said
}

func (r rejection) Error() string {
	if r.code == "" {
		return fmt.Sprintf("HTTP %d", r.status)
	}
	return fmt.Sprintf("HTTP %d %.300q", r.status, r.code+": "+r.message)
}

// failure turns an SDK's error into one that names the request, the cause and,
// where a setting is at fault, the cure. It passes nil through.
func (b *Bucket) failure(ctx context.Context, verb, key string, err error) error {
	if err == nil {
		return nil
	}
	if reply, answered := b.sdk.rejection(err); answered {
		err = b.explainRejection(reply)
	} else if cause := context.Cause(ctx); errors.Is(cause, bucket.ErrHung) {
		err = fmt.Errorf("%s: %w; check the network, and %s", b.endpoint, cause, b.hints.endpoint)
	} else if cause != nil {
		err = ctx.Err()
	} else {
		err = b.explainSilence(err)
	}
	return fmt.Errorf("%s %s: %w", verb, key, err)
}

func (b *Bucket) explainRejection(r rejection) error {
	refuse := func(finding, hint string) error {
		return &bucket.Refusal{Cause: fmt.Errorf("%s (%w)", finding, r), Hint: hint}
	}
	switch r.code {
	case "NoSuchKey":
		return bucket.ErrNotFound
	case "NoSuchBucket":
		return refuse(fmt.Sprintf("bucket %q does not exist at %s", b.name, b.endpoint), "create it first, or correct its name in the bucket URL")
	case "InvalidBucketName":
		return refuse(fmt.Sprintf("%q is not a valid bucket name", b.name), "correct the bucket URL")
	case "InvalidAccessKeyId", "SignatureDoesNotMatch", "InvalidToken":
		return refuse(b.endpoint+" does not accept the credentials", b.hints.keys)
	case "ExpiredToken", "TokenRefreshRequired":
		b.forgetKeys()
		return fmt.Errorf("%s does not accept the credentials (%w); if this lasts, %s", b.endpoint, r, b.hints.keys)
	case "RequestTimeTooSkewed":
		return refuse("this machine's clock and the service's disagree", "set the clock")
	case "InvalidObjectState":
		return refuse("the object is in an archive storage class", "restore it, and keep the store in classes that read at once")
	case "PermanentRedirect", "AuthorizationHeaderMalformed", "IllegalLocationConstraintException":
		return refuse(fmt.Sprintf("bucket %q is in another region", b.name), "set AWS_REGION to the bucket's region "+r.region)
	case "RequestTimeout", "IncompleteBody", "BadDigest", "XAmzContentSHA256Mismatch", "XAmzContentChecksumMismatch":
		return fmt.Errorf("%s did not receive the request whole: %w", b.endpoint, r)
	}
	switch {
	case r.status == http.StatusPreconditionFailed:
		return errCondition
	case r.status == http.StatusRequestedRangeNotSatisfiable:
		return errPastEnd
	case r.status == http.StatusNotImplemented && r.code != "":
		return refuse(b.endpoint+" lacks a feature that cxstore needs", "use a service with conditional writes, such as Amazon S3 or a current MinIO")
	case r.status == http.StatusConflict, // a race of conditional writes, which means "try again" and not "exists"
		r.status == http.StatusRequestTimeout, r.status == http.StatusTooManyRequests, r.status >= 500:
		return fmt.Errorf("%s answers %w", b.endpoint, r)
	case r.code == "":
		return b.notS3("answers " + r.Error())
	case r.status == http.StatusForbidden:
		return refuse(fmt.Sprintf("access to bucket %q is denied", b.name),
			"allow s3:ListBucket on it and s3:GetObject, s3:PutObject and s3:DeleteObject on its objects, or "+b.hints.keys)
	default:
		return refuse(b.endpoint+" refuses the request", b.hints.endpoint)
	}
}

// explainSilence explains a request that got no HTTP reply, or only part of one.
func (b *Bucket) explainSilence(err error) error {
	if noKeys, ok := errors.AsType[noKeysError](err); ok {
		return fmt.Errorf("%w; if this lasts, %s", noKeys, b.hints.keys)
	}
	if request, ok := errors.AsType[*url.Error](err); ok {
		err = request.Err // the layers around it repeat what we say ourselves
	}
	if _, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return &bucket.Refusal{
			Cause: fmt.Errorf("%s: %w", b.endpoint, err),
			Hint:  "use the host name on the certificate, and name a private authority in SSL_CERT_FILE",
		}
	}
	if _, ok := errors.AsType[tls.RecordHeaderError](err); ok || errors.Is(err, http.ErrSchemeMismatch) {
		return &bucket.Refusal{Cause: fmt.Errorf("%s does not speak TLS", b.endpoint), Hint: b.hints.plainHTTP}
	}
	if op, ok := errors.AsType[*net.OpError](err); ok && op.Op == "dial" {
		return fmt.Errorf("cannot reach %s: %w; check that the service is running, and %s", b.endpoint, op.Err, b.hints.endpoint)
	}
	return fmt.Errorf("%s: %w; if this lasts, %s", b.endpoint, err, b.hints.endpoint)
}

func (b *Bucket) notS3(finding string) error {
	return &bucket.Refusal{
		Cause: fmt.Errorf("%s does not look like an S3 service: it %s", b.endpoint, finding),
		Hint:  b.hints.endpoint,
	}
}
