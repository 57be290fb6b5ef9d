package s3

import (
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/config"
	smithyhttp "github.com/aws/smithy-go/transport/http"

	_ "github.com/cxstore/cxstore/internal/testenv" // for its static keys and its endpoint that leads nowhere
)

// An opener reaches a service through one of the two SDKs.
type opener func(*testing.T, sender) *Bucket

func eachSDK(t *testing.T, test func(*testing.T, opener)) {
	t.Run("aws", func(t *testing.T) {
		test(t, func(t *testing.T, send sender) *Bucket {
			return throughAWS(t, "any", config.WithHTTPClient(smithyhttp.ClientDoFunc(send)))
		})
	})
	t.Run("minio", func(t *testing.T) {
		test(t, func(t *testing.T, send sender) *Bucket {
			b, err := openMinIO("127.0.0.1:0", false, "any", "", send)
			if err != nil {
				t.Fatal(err)
			}
			return b
		})
	})
}

func throughAWS(t *testing.T, name string, overrides ...func(*config.LoadOptions) error) *Bucket {
	t.Helper()
	b, err := OpenAWS(t.Context(), name, "", overrides...)
	if err != nil {
		t.Fatal(err)
	}
	return b
}

func says(err error, text string) bool { return err != nil && strings.Contains(err.Error(), text) }
