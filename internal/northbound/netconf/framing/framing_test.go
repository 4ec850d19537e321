package framing_test

import (
	"bytes"
	"errors"
	"io"
	"regexp"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/iotest"
	"unicode/utf8"

	"github.com/psfpd/psfpd/internal/northbound/netconf/framing"
)

// readMessages returns the whole messages of a stream, and the error that ended it.
func readMessages(stream io.Reader, chunked bool, limit int64) ([]string, error) {
	r := framing.NewReader(stream, limit)
	if chunked {
		r.UseChunks()
	}
	var messages []string
	for {
		if err := r.Next(); err != nil {
			return messages, err
		}
		message, err := io.ReadAll(r)
		if err != nil {
			return messages, err
		}
		messages = append(messages, string(message))
	}
}

type streamCase struct {
	name    string
	chunked bool
	stream  string
	want    []string
	err     error
}

func newStreamCases() []streamCase {
	return []streamCase{
		{"pipelined", false, "<a/>]]>]]><b/>]]>]]>", []string{"<a/>", "<b/>"}, io.EOF},
		{"stray newlines", false, "\n<a/>]]>]]>\r\n\n<b/>]]>]]>\n", []string{"<a/>", "<b/>"}, io.EOF},
		{"near delimiters", false, "a]]>]]b]]]>]]>", []string{"a]]>]]b]"}, io.EOF},
		{"empty", false, "]]>]]>", []string{""}, io.EOF},
		{"truncated", false, "<a/>]]>]]", nil, io.ErrUnexpectedEOF},
		{"at the limit", false, "12345678901234567890]]>]]>", []string{"12345678901234567890"}, io.EOF},
		{"past the limit", false, "123456789012345678901]]>]]>", nil, framing.ErrTooBig},
		{"chunks", true, "\n#2\n<a\n#2\n/>\n##\n\n#4\n<b/>\n##\n", []string{"<a/>", "<b/>"}, io.EOF},
		{"one-octet chunks", true, "\n#1\na\n#1\n\n\n#1\n#\n##\n", []string{"a\n#"}, io.EOF},
		{"terminators as content", true, "\n#10\n\n##\n]]>]]>\n##\n", []string{"\n##\n]]>]]>"}, io.EOF},
		{"stray newlines by chunks", true, "\n\n#1\na\n##\n\r\n\n#1\nb\n##\n\n", []string{"a", "b"}, io.EOF},
		{"truncated chunk", true, "\n#4\n<a", nil, io.ErrUnexpectedEOF},
		{"no end of chunks", true, "\n#4\n<a/>", nil, io.ErrUnexpectedEOF},
		{"no chunk", true, "\n##\n", nil, framing.ErrMalformed},
		{"size 0", true, "\n#0\n\n##\n", nil, framing.ErrMalformed},
		{"leading zero", true, "\n#01\na\n##\n", nil, framing.ErrMalformed},
		{"negative size", true, "\n#-1\na\n##\n", nil, framing.ErrMalformed},
		{"size too short", true, "\n#1\né\n##\n", nil, framing.ErrMalformed},
		{"size beyond 32 bits", true, "\n#4294967296\n", nil, framing.ErrMalformed},
		{"the other framing", true, "<a/>]]>]]>", nil, framing.ErrMalformed},
		{"announced past the limit", true, "\n#21\n", nil, framing.ErrTooBig},
		{"sum past the limit", true, "\n#10\n1234567890\n#11\n", nil, framing.ErrTooBig},
	}
}

func TestStreamSplitAtEveryOctet(t *testing.T) {
	for _, c := range newStreamCases() {
		t.Run(c.name, func(t *testing.T) {
			for offset := range len(c.stream) + 1 {
				stream := io.MultiReader(strings.NewReader(c.stream[:offset]), strings.NewReader(c.stream[offset:]))
				got, err := readMessages(stream, c.chunked, 20)
				if !slices.Equal(got, c.want) || !errors.Is(err, c.err) {
					t.Fatalf("split at %d: got %q, %v; want %q, %v", offset, got, err, c.want, c.err)
				}
			}
		})
	}
}

func TestNextDiscardsUnreadContentAndKeepsBufferedMessages(t *testing.T) {
	r := framing.NewReader(strings.NewReader("<hello/>]]>]]>\n#2\nab\n#1\nc\n##\n\n#1\nd\n##\n"), 100)
	if err := errors.Join(r.Next(), r.Finish()); err != nil {
		t.Fatal(err)
	}
	r.UseChunks()
	if err := errors.Join(r.Next(), r.Next()); err != nil {
		t.Fatal(err)
	}
	if got, err := io.ReadAll(r); string(got) != "d" || err != nil {
		t.Fatalf("got %q, %v", got, err)
	}
}

func TestAnnouncedSizeAllocatesNothing(t *testing.T) {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	_, err := readMessages(strings.NewReader("\n#4294967295\nabc"), true, 1<<40)
	runtime.ReadMemStats(&after)
	if !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Fatalf("got %v", err)
	}
	if n := after.TotalAlloc - before.TotalAlloc; n > 1<<20 {
		t.Fatalf("allocated %d bytes", n)
	}
}

type writeRecorder struct{ writes []string }

func (l *writeRecorder) Write(p []byte) (int, error) {
	l.writes = append(l.writes, string(p))
	return len(p), nil
}

func TestLongMessagesRoundTripInWholeCharacters(t *testing.T) {
	for _, chunked := range []bool{false, true} {
		for shift := range 4 {
			var log writeRecorder
			w := framing.NewWriter(&log)
			if chunked {
				w.UseChunks()
			}
			want := []string{strings.Repeat("x", shift) + strings.Repeat("𝄞é", 30000), "short"}
			for _, message := range want {
				_, err := w.WriteString(message)
				if err := errors.Join(err, w.End()); err != nil {
					t.Fatal(err)
				}
			}
			for i, write := range log.writes {
				if !utf8.ValidString(write) || len(write) > 32<<10 {
					t.Fatalf("write %d, of %d octets, splits a character or exceeds a packet", i, len(write))
				}
			}
			got, err := readMessages(strings.NewReader(strings.Join(log.writes, "")), chunked, 1<<20)
			if !slices.Equal(got, want) || !errors.Is(err, io.EOF) {
				t.Fatalf("chunked %v, shift %d: the messages changed (%v)", chunked, shift, err)
			}
		}
	}
}

// cutMessage is a reference model of the grammar, which holds the whole stream. It returns the
// first message and the rest.
func cutMessage(stream string, header *regexp.Regexp) (message, rest string, ok bool) {
	space := len(stream) - len(strings.TrimLeft(stream, " \t\r\n"))
	if header == nil {
		return strings.Cut(stream[space:], "]]>]]>")
	}
	stream = stream[max(space-1, 0):]
	for {
		if rest, end := strings.CutPrefix(stream, "\n##\n"); end {
			return message, rest, message != ""
		}
		m := header.FindStringSubmatch(stream)
		if m == nil {
			return "", "", false
		}
		size, _ := strconv.ParseInt(m[1], 10, 64)
		stream = stream[len(m[0]):]
		if size > int64(len(stream)) {
			return "", "", false
		}
		message, stream = message+stream[:size], stream[size:]
	}
}

// FuzzFraming compares the Reader with the model, however the stream is split, and checks that
// each message round-trips through the Writer.
func FuzzFraming(f *testing.F) {
	for _, c := range newStreamCases() {
		f.Add(c.stream, c.chunked, uint16(20))
	}
	chunkHeader := regexp.MustCompile(`^\n#([1-9][0-9]{0,9})\n`)
	f.Fuzz(func(t *testing.T, stream string, chunked bool, limit uint16) {
		var header *regexp.Regexp
		var rewritten bytes.Buffer
		w := framing.NewWriter(&rewritten)
		if chunked {
			header = chunkHeader
			w.UseChunks()
		}
		var want []string
		for rest := stream; ; {
			message, after, ok := cutMessage(rest, header)
			if !ok || len(message) > int(limit) {
				break
			}
			want, rest = append(want, message), after
			_, err := w.WriteString(message)
			if err := errors.Join(err, w.End()); err != nil {
				t.Fatal(err)
			}
		}
		for name, source := range map[string]io.Reader{
			"whole":          strings.NewReader(stream),
			"octet by octet": iotest.OneByteReader(strings.NewReader(stream)),
			"EOF with data":  iotest.DataErrReader(strings.NewReader(stream)),
			"written again":  &rewritten,
		} {
			if got, err := readMessages(source, chunked, int64(limit)); !slices.Equal(got, want) {
				t.Fatalf("%s: got %q (%v), want %q", name, got, err, want)
			}
		}
	})
}
