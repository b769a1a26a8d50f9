package sse

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"regexp"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/stretchr/testify/require"
)

func readAll(source io.Reader, maxBytes int) (events []string) {
	reader := NewReader(source, maxBytes, "")
	for {
		switch event, err := reader.Next(); {
		case errors.Is(err, ErrTooLarge):
			events = append(events, "too large")
		case err != nil:
			return events
		case event.Data != nil:
			events = append(events, fmt.Sprintf("%s|%s|%s", reader.LastID, event.Name, event.Data))
		}
	}
}

var streams = map[string][]string{
	"data: a\n\ndata: b\r\rdata: c\r\n\r\n":          {"||a", "||b", "||c"},
	"\ufeffdata:x\n\n\ufeffdata:y\n\n":               {"||x"},
	": comment\ndata:  two spaces\n:\n\n":            {"|| two spaces"},
	"data: a\r\ndata\rdata: b: c\n\n":                {"||a\n\nb: c"},
	"data\n\ndata:\n\n":                              {"||", "||"},
	"event: tick\nid: 7\ndata: 1\n\ndata: 2\n\n":     {"7|tick|1", "7||2"},
	"id: 1\n\nid: 2\x00\ndata: a\n\nid\ndata: b\n\n": {"1||a", "||b"},
	"event: lost\n\nretry: 5\nData: no\ndata: a\n\n": {"||a"},
	"data: whole\n\ndata: cut short\n":               {"||whole"},

	"data: 12345678901234567890123456789\n\ndata: 1234567890\ndata: 1234567890\n\ndata: 12345678901234567890\n\n": {
		"too large", "too large", "||12345678901234567890",
	},
}

func TestReaderSplitAtEveryByte(t *testing.T) {
	for stream, want := range streams {
		require.Equal(t, want, readAll(iotest.OneByteReader(strings.NewReader(stream)), 20), "%q", stream)
		for at := range len(stream) {
			split := io.MultiReader(strings.NewReader(stream[:at]), strings.NewReader(stream[at:]))
			require.Equal(t, want, readAll(split, 20), "%q at %d", stream, at)
		}
	}
}

func TestRetryTakesOnlyDigits(t *testing.T) {
	for stream, want := range map[string]*time.Duration{
		"retry: 2500\n":                                    new(2500 * time.Millisecond),
		"retry:0\n\n":                                      new(time.Duration(0)),
		"retry: 7\nretry: 1.5\nretry: -1\n":                new(7 * time.Millisecond),
		"retry: 99999999999999999999999\n":                 new(math.MaxUint32 * time.Millisecond),
		"retry\nretry: 5s\nretry:  5\nretry: +5\nretry: 5": nil,
	} {
		reader := NewReader(strings.NewReader(stream), 100, "")
		_, err := reader.Next()
		require.ErrorIs(t, err, io.EOF)
		require.Equal(t, want, reader.Retry, "%q", stream)
	}
}

func TestEventEndedByCRIsNotHeldBack(t *testing.T) {
	stalls := iotest.ErrReader(errors.New("it asked for more"))
	event, err := NewReader(io.MultiReader(strings.NewReader("data: a\r\r"), stalls), 10, "").Next()
	require.NoError(t, err)
	require.Equal(t, "a", string(event.Data))
}

func FuzzReaderIgnoresHowAStreamIsSplit(f *testing.F) {
	for stream := range streams {
		f.Add([]byte(stream))
	}
	f.Fuzz(func(t *testing.T, stream []byte) {
		byteByByte := iotest.OneByteReader(bytes.NewReader(stream))
		require.Equal(t, readAll(bytes.NewReader(stream), len(stream)), readAll(byteByByte, len(stream)))
	})
}

func FuzzNothingForgesAnEvent(f *testing.F) {
	f.Add("1\n\ndata: forged", "tick\r\rdata: forged\n", "a\r\n\r\nevent: forged\rdata: b\n")
	f.Add("", "", "")
	f.Add(" \x00", " ", " ")
	f.Fuzz(func(t *testing.T, id, name, data string) {
		frame := Append(nil, id, name, []byte(data))
		oneLine := strings.NewReplacer("\r", "", "\n", "", "\x00", "").Replace
		want := oneLine(id) + "|" + oneLine(name) + "|" + regexp.MustCompile("\r\n?").ReplaceAllString(data, "\n")
		if strings.ToValidUTF8(data, "") == data {
			require.Equal(t, []string{want}, readAll(bytes.NewReader(frame), len(frame)))
		}
	})
}
