package wire

import (
	"encoding/json"
	"fmt"
	"maps"
)

// Error is the body of ERROR.
//
//	| status u32 | detail_len u32 | detail |
//
// The detail is JSON with the keys code, message and details.
type Error struct {
	Status  uint32         `json:"-"` // as in HTTP
	Code    string         `json:"code"`
	Message string         `json:"message"`
	Details map[string]any `json:"details"`
}

// What a client may rely on in an error's detail.
const (
	// CodeHeadMismatch marks the 409 of a batch whose expected head was not the head,
	// and of a GET_AFTER whose turn is not on the chain.
	CodeHeadMismatch = "HEAD_MISMATCH"
	// CodeWrongVersion marks the 409 of a step whose if_version was not the context's version.
	CodeWrongVersion = "WRONG_VERSION"
	CodeBadQuery     = "BAD_QUERY"
	CodeNameTaken    = "NAME_TAKEN"
	CodeKeyReused    = "KEY_REUSED"
	CodeNeedsUpgrade = "NEEDS_UPGRADE"
	// CodeForbidden marks a 403 that is due to the token, and CodeAppendOnly one that no token would avoid.
	CodeForbidden  = "FORBIDDEN"
	CodeAppendOnly = "APPEND_ONLY"
	// CodeDeleted marks the 404 that ends a subscription to a context which is deleted or expires.
	CodeDeleted = "DELETED"
	// CodeAlreadyRedacted marks the 409 of a REDACT everywhere that comes too late to learn the payload.
	CodeAlreadyRedacted = "ALREADY_REDACTED"

	// DetailStep is the key in Details of the index of the step that failed a commit.
	DetailStep = "step"
	// DetailVersion is the key of the present version, with CodeWrongVersion.
	DetailVersion = "version"
	// DetailOutcomeUnknown is the key in Details that is true if a write answered with 503 may still land.
	DetailOutcomeUnknown = "outcome_unknown"
)

var defaultCodes = map[uint32]string{
	400: "BAD_REQUEST", 401: "UNAUTHORIZED", 403: CodeForbidden, 404: "NOT_FOUND", 409: "CONFLICT",
	413: "TOO_LARGE", 422: "UNPROCESSABLE", 500: "INTERNAL", 503: "UNAVAILABLE",
}

// Errorf returns an Error with the usual code for its status.
func Errorf(status uint32, format string, args ...any) *Error {
	return &Error{Status: status, Code: defaultCodes[status], Message: fmt.Sprintf(format, args...)}
}

// InStep returns the same refusal, as that of one step of a commit.
func (e *Error) InStep(step int) *Error {
	details := map[string]any{DetailStep: step}
	maps.Copy(details, e.Details)
	return &Error{e.Status, e.Code, fmt.Sprintf("steps[%d]: %s", step, e.Message), details}
}

func (e *Error) Error() string { return e.Message }

// Encode appends the body to dst.
func (e *Error) Encode(dst []byte) []byte {
	shown := *e
	if shown.Details == nil {
		shown.Details = map[string]any{}
	}
	detail, err := json.Marshal(shown)
	if err != nil {
		detail = []byte(e.Message) // the protocol allows plain text
	}
	return appendSized(le.AppendUint32(dst, e.Status), detail)
}

// Decode reads the body. A detail in plain text, as CXDB sends it, becomes the message.
func (e *Error) Decode(body []byte) error {
	d := decoder{rest: body}
	status, detail := d.u32("code"), d.sized("detail")
	*e = Error{}
	if json.Unmarshal(detail, e) != nil || e.Message == "" {
		*e = Error{Code: defaultCodes[status], Message: string(detail)}
	}
	e.Status = status
	return d.err
}
