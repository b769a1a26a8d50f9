package edge

import (
	"cmp"
	"io"
	"time"

	"github.com/valyala/fasthttp"

	"caprun/actors/request"
	"caprun/internal/apikey"
	"caprun/internal/buffer"
	"caprun/storage"
)

// workingBytes stands for the stored records that a bulky route reads, until the size of its answer is known.
const workingBytes = 5 << 20

// upload is the room for a request's body, from its headers until its handler starts.
type upload struct {
	// lease is nil if there was no room.
	lease  *buffer.Lease
	expiry *time.Timer
}

// admitBody runs before fasthttp reads a body, which allocates the declared length at once.
func (e *Edge) admitBody(header *fasthttp.RequestHeader) fasthttp.RequestConfig {
	const chunked = -1
	length := header.ContentLength()
	if length != chunked && length <= buffer.UncountedBytes {
		return fasthttp.RequestConfig{}
	}
	limit := e.maxBodyBytes(header)
	if length > limit {
		return fasthttp.RequestConfig{MaxRequestBodySize: limit}
	} else if length == chunked {
		length = limit
	}
	u := &upload{lease: e.Buffers.RequestLease(buffer.Owner{User: e.uploader(header)})}
	if !u.lease.Resize(length, buffer.BriefWait) {
		u.lease.Release()
		u.lease, limit = nil, 1 // fasthttp then reads nothing
	}
	// This hook is given no connection, and if that breaks no handler follows. The room then comes back in time.
	u.expiry = time.AfterFunc(e.config.ReadTimeout+time.Second, func() {
		if e.uploads.CompareAndDelete(header, u) {
			u.lease.Release()
		}
	})
	if abandoned, found := e.uploads.Swap(header, u); found {
		abandoned.(*upload).lease.Release()
	}
	return fasthttp.RequestConfig{MaxRequestBodySize: limit}
}

// uploader names whose share a body counts against. All who show no known key have one share between them.
func (e *Edge) uploader(header *fasthttp.RequestHeader) string {
	token := bearerToken(header)
	if app := e.appOfToken(token); app != nil {
		return app.ID
	}
	hash := apikey.HashOf(token)
	if hash == e.adminHash {
		return operator.name()
	}
	known, _ := e.keyring.find(e.Store, hash) // the handler looks again, and reports an error
	return known.name()
}

func (c *caller) name() string { return cmp.Or(c.userID, c.platformID, c.keyID, "anonymous") }

// claimUpload takes over the room that admitBody found, and reports false if it found none.
func (x *exchange) claimUpload() (admitted bool) {
	request := &x.ctx.Request
	if length := request.Header.ContentLength(); length >= 0 && length <= buffer.UncountedBytes && x.unreadable == nil {
		return true
	}
	found, ok := x.edge.uploads.LoadAndDelete(&request.Header)
	if !ok {
		return true
	}
	u := found.(*upload)
	u.expiry.Stop()
	if x.requestLease = u.lease; u.lease != nil {
		u.lease.Force(len(request.Body()))
	}
	return u.lease != nil
}

// reserveRequest adds to the room of a request's body, for what it decompresses to.
func (x *exchange) reserveRequest(bytes int) bool {
	if x.requestLease == nil {
		x.requestLease = x.edge.Buffers.RequestLease(x.owner(""))
	}
	return x.requestLease.Resize(len(x.ctx.Request.Body())+bytes, buffer.BriefWait)
}

func (x *exchange) owner(app string) buffer.Owner {
	return buffer.Owner{User: x.caller.name(), App: app}
}

// reserveAnswer comes before a bulky route reads anything.
func (x *exchange) reserveAnswer() error {
	x.answerLease = x.edge.Buffers.Lease(x.owner(""))
	if !x.answerLease.Resize(workingBytes, buffer.BriefWait) {
		return buffer.ErrNoRoom
	}
	return nil
}

// keepResult counts a result's body for as long as its client takes to read it. Without room a read is refused,
// and an action or run, which has been done and stored, is answered as pending, so that its caller asks again.
func (x *exchange) keepResult(result *request.Result, app string) {
	lease := result.Lease
	switch {
	case result.Failure != nil, lease.InReserve():
		lease.Release()
		lease = nil
	case lease != nil:
	case len(result.Body) <= buffer.UncountedBytes:
		return
	case result.Answer != nil: // a snapshot is in memory anyway, so it can wait
		lease = x.edge.Buffers.Pin(x.owner(app), result.Body, buffer.BriefWait)
	default:
		lease = x.edge.Buffers.Pin(x.owner(app), result.Body, 0)
	}
	switch e := result.Execution; {
	case lease != nil:
		x.holdUntilSent(lease)
		x.counted += len(result.Body)
	case result.Failure != nil:
	case e != nil && (e.IsRun() || e.Action.Response != nil):
		waiting := *e
		waiting.State = storage.Pending
		result.Execution, result.Body = &waiting, nil
	default:
		result.Failure = buffer.ErrNoRoom
	}
}

// settleMemory ends a handler's leases, but for that of its answer.
func (x *exchange) settleMemory() {
	x.requestLease.Release()
	size := len(x.ctx.Response.Body()) - x.counted
	if size <= buffer.UncountedBytes {
		x.answerLease.Release()
		return
	}
	if x.answerLease == nil {
		x.answerLease = x.edge.Buffers.Lease(x.owner(""))
	}
	x.answerLease.Force(size)
	x.holdUntilSent(x.answerLease)
}

// sentLease ends when fasthttp closes a request's user values, which is after its answer was written or given up.
type sentLease buffer.Lease

func (l *sentLease) Close() error {
	(*buffer.Lease)(l).Recycle()
	return nil
}

func (x *exchange) holdUntilSent(lease *buffer.Lease) {
	var held io.Closer = (*sentLease)(lease)
	x.leases++
	x.ctx.SetUserValue(x.leases, held)
}
