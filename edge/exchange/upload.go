package exchange

import (
	"time"

	"github.com/valyala/fasthttp"

	"caprun/internal/buffer"
)

// upload is the memory set aside for a request's body, from when its headers arrive until its exchange begins.
type upload struct {
	// lease is nil if there was no room.
	lease  *buffer.Lease
	expiry *time.Timer
}

// AdmitBody sets memory aside for a body. It runs before fasthttp reads one, which allocates the declared length at once.
func (p *Pool) AdmitBody(header *fasthttp.RequestHeader) fasthttp.RequestConfig {
	const chunked = -1
	length := header.ContentLength()
	if length != chunked && length <= buffer.UncountedBytes {
		return fasthttp.RequestConfig{}
	}
	limit := p.MaxBodyBytes(header)
	if length > limit {
		header.Del(fasthttp.HeaderExpect) // or the client would be asked for a body that is refused
		return fasthttp.RequestConfig{MaxRequestBodySize: limit}
	}
	if length == chunked {
		length = limit
	}
	u := &upload{lease: p.Buffers.RequestLease(buffer.Owner{User: p.Uploader(header)})}
	if !u.lease.Resize(length, buffer.BriefWait) {
		u.lease.Release()
		header.Del(fasthttp.HeaderExpect)
		u.lease, limit = nil, 1 // fasthttp then reads nothing
	}
	// If the server itself closes the connection, no handler follows. A timer then gives the memory back.
	u.expiry = time.AfterFunc(p.ReadTimeout+time.Second, func() {
		if p.uploads.CompareAndDelete(header, u) {
			u.lease.Release()
		}
	})
	if abandoned, found := p.uploads.Swap(header, u); found {
		abandoned.(*upload).lease.Release()
	}
	return fasthttp.RequestConfig{MaxRequestBodySize: limit}
}

// DropUpload gives back the memory of a request that stopped arriving, and that gets no answer.
func (p *Pool) DropUpload(header *fasthttp.RequestHeader) {
	if u := p.takeUpload(header); u != nil {
		u.lease.Release()
	}
}

func (p *Pool) takeUpload(header *fasthttp.RequestHeader) *upload {
	found, ok := p.uploads.LoadAndDelete(header)
	if !ok {
		return nil
	}
	u := found.(*upload)
	u.expiry.Stop()
	return u
}

// claimUpload takes over the memory that AdmitBody set aside, and reports false if there was none to be had.
func (x *Exchange) claimUpload() (admitted bool) {
	sent := &x.HTTP.Request
	if x.pool.Buffers.Used() == 0 && x.Unreadable == nil { // then no upload has anything to take over
		return true
	}
	u := x.pool.takeUpload(&sent.Header)
	if u == nil {
		return true
	}
	if u.lease == nil {
		return false
	}
	x.requestLease = u.lease
	u.lease.Force(len(sent.Body()))
	return true
}

// reserveRequest sets more memory aside, for what a request's body decompresses to.
func (x *Exchange) reserveRequest(bytes int) bool {
	if x.requestLease == nil {
		x.requestLease = x.pool.Buffers.RequestLease(x.owner(""))
	}
	return x.requestLease.Resize(len(x.HTTP.Request.Body())+bytes, buffer.BriefWait)
}
