package httpapi

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"errors"
	"strings"
	"unicode/utf8"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/registry"
	"github.com/cxstore/cxstore/turnlog"
)

// newTurn reads a turn's type and payload. Any fault is left in body; if that is
// a missing payload, it names payloadKeys.
func newTurn(body *object, types *registry.Registry, payloadKeys string) turnlog.NewTurn {
	body.require("type_id")
	turn := turnlog.NewTurn{Type: body.text("type_id"), TypeVersion: 1, Encoding: turnlog.EncodingMsgpack}
	if body.has("type_version") {
		turn.TypeVersion = uint32(body.uint("type_version", 32))
	}
	source := payloadMember(body, payloadKeys)
	if body.err != nil {
		return turn
	}
	var payload []byte
	var err error
	switch source {
	case "json":
		// A copy, or the cache would hold the whole body for it.
		if payload, turn.Encoding = bytes.Clone(body.raw(source)), turnlog.EncodingJSON; !utf8.Valid(payload) {
			err = errors.New("it is not UTF-8; send such bytes as payload_base64")
		}
	case "payload_base64":
		payload, err = base64.RawStdEncoding.DecodeString(strings.TrimRight(body.text(source), "=\r\n"))
	default:
		payload, err = types.Encode(types.Version(turn.Type, turn.TypeVersion), body.value(source))
	}
	if err != nil {
		body.reject("%s: %w", source, err)
	}
	turn.Payload = cas.NewBlob(payload)
	return turn
}

// payloadMember names the member that holds the payload. A null is a payload
// only if no other member has one, since clients send unset fields as nulls.
func payloadMember(body *object, wanted string) string {
	var given, null string
	for _, name := range []string{"json", "data", "payload", "payload_base64"} {
		switch {
		case body.has(name) && given != "":
			body.reject("give only one of %s and %s", given, name)
		case body.has(name):
			given = name
		case body.present(name) && name != "payload_base64":
			null = name
		}
	}
	if given == "" && null == "" {
		body.reject("missing required field: %s", wanted)
	}
	return cmp.Or(given, null)
}
