package codec

import (
	"bytes"
	"compress/flate"
	"compress/gzip"
	"compress/zlib"
	"io"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
)

var plain = bytes.Repeat([]byte("caprun "), 300)

// compressed uses the standard library's writers, so that the readers are checked against other code than their own.
func compressed[Writer io.WriteCloser](t *testing.T, newWriter func(io.Writer) Writer, text []byte) []byte {
	var out bytes.Buffer
	writer := newWriter(&out)
	_, err := writer.Write(text)
	require.NoError(t, err)
	require.NoError(t, writer.Close())
	return out.Bytes()
}

func TestNegotiateFollowsTheWeights(t *testing.T) {
	for header, want := range map[string]Encoding{
		"": Identity, "br, deflate": Identity, "GZIP": Gzip, "x-gzip": Gzip,
		"gzip, zstd": Zstd, "zstd, gzip": Zstd, "zstd;q=0.5, gzip": Gzip, "gzip ; q=0.2 , zstd;q=0.1": Gzip,
		"gzip;q=0": Identity, "gzip;q=many": Identity, "zstd;Q=0, gzip": Gzip,
	} {
		require.Equal(t, want, Negotiate([]byte(header)), header)
	}
}

func TestContentEncodingIsStrictInRequestsAndLenientInAnswers(t *testing.T) {
	for header, want := range map[string]Encoding{
		"": Identity, "identity": Identity, "GZip": Gzip, "x-gzip": Gzip, "zstd": Zstd,
	} {
		got, err := Named([]byte(header))
		require.NoError(t, err, header)
		require.Equal(t, want, got, header)
	}
	for _, header := range []string{"br", "deflate", "gzip, gzip"} {
		_, err := Named([]byte(header))
		require.ErrorContains(t, err, header)
	}
	for header, want := range map[string][]Encoding{
		"": nil, "UTF-8": nil, "none, X-Gzip": {Gzip}, "deflate,br, zstd": {Deflate, Brotli, Zstd},
	} {
		require.Equal(t, want, Applied(header), header)
	}
}

func TestDecodeStopsAtTheLimit(t *testing.T) {
	gzipped := compressed(t, gzip.NewWriter, plain)
	twoMembers := slices.Concat(compressed(t, gzip.NewWriter, plain[:9]), compressed(t, gzip.NewWriter, plain[9:]))
	rawDeflate := func(w io.Writer) *flate.Writer { return must(flate.NewWriter(w, flate.BestSpeed)) }
	// RFC 7932: a header with the length less one, the bytes as they are, and an empty last block.
	header := (len(plain)-1)<<4 | 1<<20
	brotli := slices.Concat([]byte{byte(header), byte(header >> 8), byte(header >> 16)}, plain, []byte{3})
	for name, c := range map[string]struct {
		encoding Encoding
		body     []byte
	}{
		"identity":              {Identity, plain},
		"gzip":                  {Gzip, gzipped},
		"gzip in two members":   {Gzip, twoMembers},
		"gzip, then stray text": {Gzip, slices.Concat(gzipped, []byte("<!-- served in 3 ms -->"))},
		"gzip, then a newline":  {Gzip, slices.Concat(gzipped, []byte("\n"))},
		"zstd":                  {Zstd, Zstd.Encode(plain)},
		"deflate":               {Deflate, compressed(t, zlib.NewWriter, plain)},
		"deflate, unwrapped":    {Deflate, compressed(t, rawDeflate, plain)},
		"brotli":                {Brotli, brotli},
	} {
		t.Run(name, func(t *testing.T) {
			_, err := c.encoding.Decode(c.body, len(plain)-1)
			require.ErrorIs(t, err, ErrTooLarge)
			decoded, err := c.encoding.Decode(c.body, len(plain))
			require.NoError(t, err)
			require.Equal(t, plain, decoded)
		})
	}
}

func TestADamagedBodyIsAnError(t *testing.T) {
	for _, encoding := range []Encoding{Gzip, Zstd} {
		whole := encoding.Encode(plain)
		flipped := slices.Clone(whole)
		flipped[len(flipped)-1] ^= 1
		for name, body := range map[string][]byte{
			"not compressed": plain, "cut in the middle": whole[:len(whole)/2], "cut at the end": whole[:len(whole)-1],
			"a wrong checksum": flipped, "a second part cut": slices.Concat(whole, whole[:7]),
		} {
			_, err := encoding.Decode(body, 1<<20)
			require.ErrorContains(t, err, "not valid "+string(encoding), name)
		}
	}
}

func TestWhatIsEncodedCanBeReadAsAStream(t *testing.T) {
	for _, encoding := range []Encoding{Identity, Gzip, Zstd} {
		body := encoding.Encode(plain)
		require.Equal(t, encoding != Identity, len(body) < len(plain), encoding)
		reader, err := encoding.NewReader(bytes.NewReader(body))
		require.NoError(t, err, encoding)
		decoded, err := io.ReadAll(reader)
		require.NoError(t, err, encoding)
		require.Equal(t, plain, decoded, encoding)
		require.NoError(t, reader.Close())
	}
}
