package bench

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"

	"github.com/cxstore/cxstore/internal/msgpack"
)

// payloads makes assistant turns, as CXDB's ConversationItem, no two the same.
type payloads struct {
	corpus string
	buf    []byte // envelope, then text
	id     []byte // within buf
	text   []byte // within buf
	seq    uint64
}

const idLen = 32

func newPayloads(size int) *payloads {
	field := func(dst []byte, tag uint64, value string) []byte {
		return msgpack.AppendString(msgpack.AppendUint(dst, tag), value)
	}
	buf := field(field(msgpack.AppendMap(nil, 4), 1, "assistant_turn"), 2, "complete")
	buf = field(buf, 4, fmt.Sprintf("%016x%016x", rand.Uint64(), 0))
	idEnd := len(buf)
	buf = msgpack.AppendUint(msgpack.AppendMap(msgpack.AppendUint(buf, 11), 1), 1)
	const str32 = 0xdb // whatever the length, so that the size comes out exact
	buf = binary.BigEndian.AppendUint32(append(buf, str32), uint32(size-len(buf)-5))
	textStart := len(buf)
	buf = append(buf, make([]byte, size-len(buf))...)
	return &payloads{corpus: corpus(), buf: buf, id: buf[idEnd-idLen : idEnd], text: buf[textStart:]}
}

// next returns a payload and its id. Both last until the next call.
func (p *payloads) next() (payload, id []byte) {
	p.seq++
	var seq [8]byte
	binary.BigEndian.PutUint64(seq[:], p.seq)
	hex.Encode(p.id[idLen/2:], seq[:])
	copy(p.text, p.corpus[rand.N(len(p.corpus)-len(p.text)):])
	return p.buf, p.id
}

// corpus is made-up text between prose and code. A slice of 10 KiB compresses
// about as well as one of real source code does, and so costs a server as much.
var corpus = sync.OnceValue(func() string {
	random := rand.New(rand.NewPCG(1, 2))
	syllables := strings.Fields("a an ar be co con de di el en er es ex fi ge ing in is ka la le lo ma mi ne no or pa per pro qu ra re ri se st ta te ti to un ur va")
	words := make([]string, 20_000)
	for i := range words {
		for range 1 + min(i/8, 1) + random.IntN(3) {
			words[i] += syllables[random.IntN(len(syllables))]
		}
	}
	// Few words are common and most are rare, as in any language.
	zipf := rand.NewZipf(random, 1.35, 3, uint64(len(words)-1))
	lines := []string{
		"// @ @ the @ of @ @ and @ @ to @.\n", "\tif err := @.@(@, @); err != nil {\n\t\treturn err\n\t}\n",
		"\t@ := @(@, #)\n", "func (@ *@) @(@ string) error {\n", "\tfor _, @ := range @.@ {\n", "\t}\n", "}\n\n",
		"The @ @ is @ when @ @ a @, so @ @ @.\n", "{\"@\": \"@ @\", \"@\": #}\n", "\treturn @.@, nil\n",
	}
	var text strings.Builder
	for text.Len() < maxSize+1<<20 {
		for _, c := range []byte(lines[random.IntN(len(lines))]) {
			switch c {
			case '@':
				text.WriteString(words[zipf.Uint64()])
			case '#':
				fmt.Fprint(&text, zipf.Uint64())
			default:
				text.WriteByte(c)
			}
		}
	}
	return text.String()
})
