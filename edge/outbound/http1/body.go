package http1

import (
	"bufio"
	"errors"
	"io"
	"net"
	"net/http/httputil"
	"slices"
	"time"

	"caprun/internal/buffer"
	"caprun/internal/codec"
)

// bodyReader reads one body into memory that the budget has granted. While it waits for that, the bytes stay in
// the provider's socket.
type bodyReader struct {
	request  Request // a pointer would move it to the heap
	budget   *buffer.Budget
	deadline time.Time

	bytes []byte
	lease *buffer.Lease
}

// read reports whether the connection is now at the end of the answer.
func (b *bodyReader) read(reader *bufio.Reader, head *Head) (whole bool, err error) {
	limit := b.wireLimit(head)
	switch {
	case head.length == conflicting:
		return false, MalformedError("its Content-Length headers differ")
	case head.length == untilClosed:
		return false, b.readToEnd(reader, limit)
	case head.length == chunked:
		return b.readChunks(reader, limit)
	case head.length > int64(limit):
		return false, TooLargeError(b.request.MaxBodyBytes)
	}
	if err := b.grow(int(head.length)); err != nil {
		return false, err
	}
	b.bytes = b.bytes[:head.length]
	_, err = io.ReadFull(reader, b.bytes)
	return err == nil, err
}

// wireLimit bounds the body as it is sent.
func (b *bodyReader) wireLimit(head *Head) int {
	limit := b.request.MaxBodyBytes
	if head.codings != "" {
		limit += limit/100 + 64 // compressing what does not compress adds a little
	}
	return limit
}

func (b *bodyReader) readChunks(reader *bufio.Reader, limit int) (whole bool, err error) {
	err = b.readToEnd(httputil.NewChunkedReader(reader), limit)
	_, network := errors.AsType[net.Error](err)
	_, tooLarge := errors.AsType[TooLargeError](err)
	switch {
	case network, tooLarge, errors.Is(err, io.ErrUnexpectedEOF), errors.Is(err, ErrNoRoom):
		return false, err
	case err != nil:
		return false, MalformedError("its chunks are not valid HTTP")
	}
	return endsWithoutTrailers(reader), nil // the body is complete, whatever follows
}

// endsWithoutTrailers follows the last chunk. Trailers are rare, and are not read: the connection ends with them.
func endsWithoutTrailers(reader *bufio.Reader) bool {
	end, _ := reader.Peek(len("\r\n"))
	whole := string(end) == "\r\n"
	_, _ = reader.Discard(len(end))
	return whole
}

func (b *bodyReader) readToEnd(reader io.Reader, limit int) error {
	for {
		if len(b.bytes) == cap(b.bytes) {
			if err := b.grow(min(max(512, 4*cap(b.bytes)), limit+1)); err != nil {
				return err
			}
		}
		count, err := reader.Read(b.bytes[len(b.bytes):cap(b.bytes)])
		b.bytes = b.bytes[:len(b.bytes)+count]
		switch {
		case len(b.bytes) > limit:
			return TooLargeError(b.request.MaxBodyBytes)
		case errors.Is(err, io.EOF) && b.request.Transient:
			return nil
		case errors.Is(err, io.EOF):
			return b.grow(len(b.bytes)) // it may be kept for long, so it gives up its spare room
		case err != nil:
			return err
		}
	}
}

func (b *bodyReader) grow(size int) error {
	if err := b.reserve(size); err != nil {
		return err
	}
	if b.lease != nil && b.request.Transient {
		b.bytes = append(b.lease.Borrow(size), b.bytes...)
	} else {
		b.bytes = append(make([]byte, 0, size), b.bytes...)
	}
	return nil
}

// reserve gives a read up if there is no room. Any other answer cannot be asked for again, so it turns to the reserve.
func (b *bodyReader) reserve(size int) error {
	if size <= buffer.UncountedBytes && b.lease == nil {
		return nil
	}
	if b.lease == nil {
		b.lease = b.budget.Lease(b.request.Owner)
	}
	if !b.lease.InReserve() && b.lease.Resize(size, min(buffer.BriefWait, b.request.Timeout/4)) {
		return nil
	}
	if b.request.Repeatable {
		return ErrNoRoom
	}
	b.lease.UseReserve()
	if !b.lease.Resize(size, time.Until(b.deadline)) {
		return ErrNoRoom
	}
	return nil
}

// decode decompresses the body. An empty one is empty in any coding.
func (b *bodyReader) decode(codings string) error {
	limit := b.request.MaxBodyBytes
	if codings == "" || len(b.bytes) == 0 {
		return nil
	}
	for _, coding := range slices.Backward(codec.Applied(codings)) {
		if err := b.reserve(len(b.bytes) + limit); err != nil {
			return err
		}
		var err error
		b.bytes, err = coding.Decode(b.bytes, limit)
		if errors.Is(err, codec.ErrTooLarge) {
			return TooLargeError(limit)
		} else if err != nil {
			return EncodingError{err}
		}
	}
	if len(b.bytes) > limit {
		return TooLargeError(limit)
	}
	if b.lease != nil {
		b.lease.Force(len(b.bytes))
	}
	return nil
}
