package message

import (
	"cmp"
	"strings"
)

// Python's frameworks write bytes in the alphabet for URLs, which a data: URL does not take.
var toStandardBase64 = strings.NewReplacer("-", "+", "_", "/")

func isImageType(mediaType string) bool { return strings.HasPrefix(mediaType, "image/") }

// embedded is an attachment whose bytes are in the turn.
func embedded(mediaType string, base64 value) (Part, bool) {
	if !isImageType(mediaType) {
		return Part{Kind: File, Name: mediaType}, isText(base64)
	}
	return Part{Kind: Image, Text: "data:" + mediaType + ";base64," + toStandardBase64.Replace(base64.Str)}, isText(base64)
}

// embeddedImage is for the shapes that call something an image, and need not say of which type.
func embeddedImage(mediaType string, base64 value) (Part, bool) {
	return embedded(cmp.Or(mediaType, "image/unknown"), base64)
}

// linked is an attachment that is kept elsewhere.
func linked(isImage bool, url value) (Part, bool) {
	if isImage {
		return textPart(Image, url)
	}
	return Part{Kind: File, Name: url.Str}, isText(url)
}
