// Package codec compresses and decompresses bodies, with a limit on the decoded size.
package codec

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"sync"

	"github.com/klauspost/compress/flate"
	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zlib"
	"github.com/klauspost/compress/zstd"
	brrr "github.com/molecule-man/go-brrr"
)

// Encoding is an HTTP content coding.
type Encoding string

// The codings that caprun speaks.
const (
	Identity Encoding = ""
	Gzip     Encoding = "gzip"
	Zstd     Encoding = "zstd"
	// These two are only read, and only in providers' answers.
	Deflate Encoding = "deflate"
	Brotli  Encoding = "br"
)

// MinBytes is the size below which compressing costs more than it saves.
const MinBytes = 1024

// maxWindowBytes is the most that RFC 9659 lets an HTTP sender use, and bounds a decoder's memory.
const maxWindowBytes = 8 << 20

// ErrTooLarge reports a body that inflates past its limit.
var ErrTooLarge = errors.New("the decoded body is over the limit")

var (
	gzipReaders = sync.Pool{New: func() any { return new(gzip.Reader) }}
	gzipWriters = sync.Pool{New: func() any { return must(gzip.NewWriterLevel(nil, gzip.BestSpeed)) }}
	zstdReaders = sync.Pool{New: func() any { return newZstdReader(nil) }}
	zstdWriter  = must(zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithWindowSize(1<<20)))
)

// must is for constructors that fail only on bad options, which are constants here.
func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// Named reads a Content-Encoding header.
func Named(header []byte) (Encoding, error) {
	switch name := strings.ToLower(string(bytes.TrimSpace(header))); name {
	case "", "identity":
		return Identity, nil
	case "gzip", "x-gzip":
		return Gzip, nil
	case "zstd":
		return Zstd, nil
	default:
		return Identity, fmt.Errorf("the content encoding %.40q is not supported; use gzip or zstd", name)
	}
}

// Applied lists the codings in an answer's Content-Encoding. Like a browser, it skips a name that it does not know, such as the
// "UTF-8" or "none" that some servers put there.
func Applied(header string) (codings []Encoding) {
	for name := range strings.SplitSeq(strings.ToLower(header), ",") {
		switch coding := Encoding(strings.TrimSpace(name)); coding {
		case Gzip, Zstd, Deflate, Brotli:
			codings = append(codings, coding)
		case "x-gzip":
			codings = append(codings, Gzip)
		default:
		}
	}
	return codings
}

// Negotiate picks the coding that an Accept-Encoding header weighs highest, and zstd on a tie.
func Negotiate(header []byte) Encoding {
	best, bestWeight := Identity, 0.0
	for offer := range strings.SplitSeq(string(header), ",") {
		name, weight := Weighted(offer)
		encoding, _ := Named([]byte(name))
		if encoding != Identity && weight > 0 && (weight > bestWeight || weight == bestWeight && encoding == Zstd) {
			best, bestWeight = encoding, weight
		}
	}
	return best
}

// Weighted splits one element of an Accept-* header into its name and its q value.
func Weighted(offer string) (name string, weight float64) {
	name, parameter, _ := strings.Cut(offer, ";")
	weight = 1
	if q, ok := strings.CutPrefix(strings.ToLower(strings.TrimSpace(parameter)), "q="); ok {
		weight, _ = strconv.ParseFloat(q, 64) // an unreadable weight counts as zero
	}
	return strings.TrimSpace(name), weight
}

// Encode compresses body. For Identity it returns body itself.
func (e Encoding) Encode(body []byte) []byte {
	switch e {
	case Gzip:
		var out bytes.Buffer
		writer := gzipWriters.Get().(*gzip.Writer)
		defer gzipWriters.Put(writer)
		writer.Reset(&out)
		_, _ = writer.Write(body) // a bytes.Buffer takes everything
		_ = writer.Close()
		return out.Bytes()
	case Zstd:
		return zstdWriter.EncodeAll(body, nil)
	default:
		return body
	}
}

// Decode decompresses body, and stops as soon as it passes limitBytes. For Identity it returns body itself.
func (e Encoding) Decode(body []byte, limitBytes int) ([]byte, error) {
	var (
		reader io.Reader
		err    error
	)
	source := bytes.NewReader(body)
	switch e {
	case Gzip:
		pooled := gzipReaders.Get().(*gzip.Reader)
		defer gzipReaders.Put(pooled)
		rest := bytes.NewBuffer(body)
		reader, err = gzipBody{pooled, rest}, pooled.Reset(rest)
	case Zstd:
		pooled := zstdReaders.Get().(*zstd.Decoder)
		defer zstdReaders.Put(pooled)
		reader, err = pooled, pooled.Reset(source)
	case Deflate:
		if reader, err = zlib.NewReader(source); err != nil { // many servers leave out the wrapper
			reader, err = flate.NewReader(bytes.NewReader(body)), nil
		}
	case Brotli:
		reader = brrr.NewReader(source)
	default:
	}
	if reader != nil && err == nil {
		body, err = io.ReadAll(io.LimitReader(reader, int64(limitBytes)+1))
	}
	switch {
	case err != nil:
		return nil, fmt.Errorf("the body is not valid %s: %w", e, err)
	case len(body) > limitBytes:
		return nil, ErrTooLarge
	}
	return body, nil
}

// gzipBody reads each member of a gzip body, and ignores the stray bytes that some servers add after the last.
type gzipBody struct {
	member *gzip.Reader
	rest   *bytes.Buffer
}

func (g gzipBody) Read(into []byte) (int, error) {
	const magic = "\x1f\x8b"
	g.member.Multistream(false)
	n, err := g.member.Read(into)
	if errors.Is(err, io.EOF) && bytes.HasPrefix(g.rest.Bytes(), []byte(magic)) {
		err = g.member.Reset(g.rest)
	}
	return n, err
}

// NewReader decompresses a stream as it arrives. The caller bounds what it reads.
func (e Encoding) NewReader(stream io.Reader) (io.ReadCloser, error) {
	switch e {
	case Gzip:
		return gzip.NewReader(stream)
	case Zstd:
		return newZstdReader(stream).IOReadCloser(), nil
	default:
		return io.NopCloser(stream), nil
	}
}

func newZstdReader(stream io.Reader) *zstd.Decoder {
	return must(zstd.NewReader(stream, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(maxWindowBytes)))
}
