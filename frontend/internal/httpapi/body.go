package httpapi

import (
	"errors"
	"io"
	"net/http"

	"github.com/dustin/go-humanize"

	"github.com/cxstore/cxstore/cas"
)

const (
	maxSmallBody  = 64 << 10
	maxPatchBody  = 1 << 20
	maxAppendBody = cas.MaxSize * 3 / 2 // room for the largest payload in base64
)

// body reads the request's body. Memory follows the bytes that arrive, not the
// length announced.
func (x *exchange) body(limit int64) ([]byte, error) {
	overLimit := func() error {
		return tooLarge("the body is over this route's limit of %s", humanize.IBytes(uint64(limit)))
	}
	if x.request.ContentLength > limit {
		return nil, overLimit()
	}
	if encoding := x.request.Header.Get("Content-Encoding"); encoding != "" && encoding != "identity" {
		return nil, invalid("Content-Encoding %.20q is not supported; send the body uncompressed", encoding)
	}
	body, err := io.ReadAll(http.MaxBytesReader(x.writer, x.request.Body, limit))
	if _, over := errors.AsType[*http.MaxBytesError](err); over {
		return nil, overLimit()
	}
	if err != nil && statusOf(err) == http.StatusInternalServerError {
		return nil, refuse(http.StatusBadRequest, "the body did not arrive whole: %w", err)
	}
	return body, err
}
