package s3

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"net/url"
	"strings"

	"github.com/aws/aws-sdk-go-v2/aws"
	awshttp "github.com/aws/aws-sdk-go-v2/aws/transport/http"
	"github.com/aws/aws-sdk-go-v2/config"
	awss3 "github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/aws/smithy-go"
	"github.com/aws/smithy-go/logging"

	"github.com/cxstore/cxstore/internal/bucket"
)

var awsHints = hints{
	endpoint:  "check the address in AWS_ENDPOINT_URL, which is unset for Amazon S3",
	keys:      "check AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, AWS_PROFILE, or the role that cxstore runs under",
	plainHTTP: "start AWS_ENDPOINT_URL with http://",
}

// OpenAWS returns the bucket under path in the S3 bucket name. The region,
// endpoint and credentials come from the AWS SDK's usual settings, which
// tests may override.
func OpenAWS(ctx context.Context, name, path string, overrides ...func(*config.LoadOptions) error) (*Bucket, error) {
	settings, err := config.LoadDefaultConfig(ctx, append([]func(*config.LoadOptions) error{
		config.WithHTTPClient(awshttp.NewBuildableClient().WithTransportOptions(tune)),
		config.WithCredentialsCacheOptions(renewEarly),
		config.WithLogger(logging.Nop{}),
	}, overrides...)...)
	if err != nil {
		return nil, fmt.Errorf("read the AWS settings: %w", err)
	}
	settings.Region = cmp.Or(settings.Region, "us-east-1")
	keys := awsKeys{settings.Credentials}
	if _, err := keys.Retrieve(ctx); err != nil {
		return nil, &bucket.Refusal{Cause: err, Hint: awsHints.keys}
	}

	client := awss3.NewFromConfig(settings, func(o *awss3.Options) {
		o.Credentials = keys
		o.HTTPClient = sender(o.HTTPClient.Do)
		o.Retryer, o.RetryMaxAttempts = aws.NopRetryer{}, 0
		o.ContinueHeaderThresholdBytes = -1 // waiting for "100 Continue" costs a round trip
		// What we read carries checksums of our own.
		o.ResponseChecksumValidation = aws.ResponseChecksumValidationWhenRequired
		if o.BaseEndpoint != nil {
			o.UsePathStyle = true
			o.RequestChecksumCalculation = aws.RequestChecksumCalculationWhenRequired // some services refuse the newer ones
		}
	})
	endpoint := "Amazon S3 in " + settings.Region
	if custom := client.Options().BaseEndpoint; custom != nil {
		address, err := url.Parse(*custom)
		if err != nil || address.Host == "" || address.Scheme != "http" && address.Scheme != "https" {
			return nil, &bucket.Refusal{Cause: errors.New("AWS_ENDPOINT_URL is not a URL"), Hint: "write it as https://HOST:PORT or http://HOST:PORT"}
		}
		endpoint = address.Redacted()
	}
	checksums := client.Options().RequestChecksumCalculation != aws.RequestChecksumCalculationWhenRequired
	return &Bucket{sdk: awsSDK{client, &name, checksums}, name: name, prefix: asPrefix(path), endpoint: endpoint, hints: awsHints, forgetKeys: keys.forget}, nil
}

type awsSDK struct {
	client    *awss3.Client
	bucket    *string
	checksums bool // whether the client adds one to a put
}

func (a awsSDK) get(ctx context.Context, key, byteRange string) (download, error) {
	input := &awss3.GetObjectInput{Bucket: a.bucket, Key: &key}
	if byteRange != "" {
		input.Range = &byteRange
	}
	output, err := a.client.GetObject(ctx, input)
	if err != nil {
		return download{}, err
	}
	size := int64(-1)
	if output.ContentLength != nil {
		size = *output.ContentLength
	}
	return download{output.Body, size, unquote(output.ETag)}, nil
}

func (a awsSDK) put(ctx context.Context, key string, data []byte, when condition) (string, error) {
	input := &awss3.PutObjectInput{Bucket: a.bucket, Key: &key, Body: bytes.NewReader(data)}
	if !a.checksums {
		input.ContentMD5 = new(digest(data))
	}
	if when.absent {
		input.IfNoneMatch = new("*")
	}
	if when.etag != "" {
		input.IfMatch = quote(when.etag)
	}
	output, err := a.client.PutObject(ctx, input)
	if err != nil {
		return "", err
	}
	return unquote(output.ETag), nil
}

func (a awsSDK) list(ctx context.Context, prefix, after string) iter.Seq2[bucket.Object, error] {
	return func(yield func(bucket.Object, error) bool) {
		input := &awss3.ListObjectsV2Input{Bucket: a.bucket, Prefix: &prefix}
		if after != "" {
			input.StartAfter = &after
		}
		pages := awss3.NewListObjectsV2Paginator(a.client, input)
		for pages.HasMorePages() {
			page, err := pages.NextPage(ctx)
			if err != nil {
				yield(bucket.Object{}, err)
				return
			}
			for _, object := range page.Contents {
				if !yield(bucket.Object{Key: aws.ToString(object.Key), Size: aws.ToInt64(object.Size)}, nil) {
					return
				}
			}
		}
	}
}

func (a awsSDK) remove(ctx context.Context, key string) error {
	_, err := a.client.DeleteObject(ctx, &awss3.DeleteObjectInput{Bucket: a.bucket, Key: &key})
	return err
}

func (a awsSDK) startUpload(ctx context.Context, key string) (string, error) {
	output, err := a.client.CreateMultipartUpload(ctx, &awss3.CreateMultipartUploadInput{Bucket: a.bucket, Key: &key})
	if err != nil {
		return "", err
	}
	return aws.ToString(output.UploadId), nil
}

func (a awsSDK) putPart(ctx context.Context, key, id string, number int, data []byte) (string, error) {
	output, err := a.client.UploadPart(ctx, &awss3.UploadPartInput{
		Bucket: a.bucket, Key: &key, UploadId: &id, PartNumber: new(int32(number)), Body: bytes.NewReader(data),
		ContentMD5: new(digest(data)),
	}, func(o *awss3.Options) {
		// A part's checksum would have to be of a kind that the upload declared.
		o.RequestChecksumCalculation = aws.RequestChecksumCalculationWhenRequired
	})
	if err != nil {
		return "", err
	}
	return unquote(output.ETag), nil
}

func (a awsSDK) finishUpload(ctx context.Context, key, id string, etags []string) error {
	parts := make([]types.CompletedPart, len(etags))
	for i, etag := range etags {
		parts[i] = types.CompletedPart{PartNumber: new(int32(i + 1)), ETag: quote(etag)}
	}
	_, err := a.client.CompleteMultipartUpload(ctx, &awss3.CompleteMultipartUploadInput{
		Bucket: a.bucket, Key: &key, UploadId: &id, MultipartUpload: &types.CompletedMultipartUpload{Parts: parts},
	})
	return err
}

func (a awsSDK) abortUpload(ctx context.Context, key, id string) error {
	_, err := a.client.AbortMultipartUpload(ctx, &awss3.AbortMultipartUploadInput{Bucket: a.bucket, Key: &key, UploadId: &id})
	return err
}

func (awsSDK) rejection(err error) (rejection, bool) {
	response, ok := errors.AsType[*awshttp.ResponseError](err)
	if !ok || response.HTTPStatusCode() < 300 {
		return rejection{}, false
	}
	r := rejection{status: response.HTTPStatusCode(), region: response.Response.Header.Get("X-Amz-Bucket-Region")}
	// Without an error document the SDK makes up a code from the status.
	if api, ok := errors.AsType[smithy.APIError](err); ok && strings.Contains(response.Response.Header.Get("Content-Type"), "xml") {
		r.code, r.message = api.ErrorCode(), api.ErrorMessage()
	}
	return r, true
}

func quote(etag string) *string { return new(`"` + etag + `"`) }

func unquote(etag *string) string { return strings.Trim(aws.ToString(etag), `"`) }
