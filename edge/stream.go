package edge

import (
	"cmp"
	"net/url"
	"time"

	"github.com/valyala/fasthttp"

	"caprun/actors/request"
	"caprun/internal/apikey"
	"caprun/internal/fault"
	"caprun/internal/manifest"
	"caprun/internal/rawjson"
)

const (
	streamTokenPrefix   = "st_"
	streamTokenLifetime = 15 * time.Minute
	// A new EventSource cannot send Last-Event-ID, so it is taken from the query too.
	lastEventParam = "last_event_id"
)

func (e *Edge) subscribe(x *exchange) error {
	target, err := x.target()
	if err != nil {
		return err
	}
	asked := x.request(target)
	asked.Subscription = &request.Subscription{LastEventID: x.lastEventID()}
	asked.Refusal = x.readSubscription(&asked)
	subscriber, result := e.Subscribe(&asked)
	if x.writeUsage(result.Usage); result.Failure != nil {
		return x.writeResult(&result)
	}
	x.stream(subscriber, target)
	return nil
}

func (x *exchange) lastEventID() string {
	return cmp.Or(string(x.header("Last-Event-Id")), x.query(lastEventParam))
}

func (x *exchange) readSubscription(asked *request.Request) *fault.Error {
	if failure := cmp.Or(x.caller.mayUseCapabilities(), x.unreadable, x.readContext(asked)); failure != nil {
		return failure
	}
	asked.Input = emptyObject
	query, err := url.ParseQuery(string(x.ctx.URI().QueryString()))
	if err != nil {
		return fault.Invalid("query", "%v", err)
	}
	query.Del("token")
	query.Del(lastEventParam)
	if asked.Subscription.Query = query; asked.Target.Mode != manifest.State || len(query) == 0 {
		return nil
	}
	if !query.Has("params") {
		return fault.Invalid("query", "a state stream takes its params as JSON, in ?params=")
	}
	params, problem := rawjson.Parse([]byte(query.Get("params")), rawjson.AllowRepeats)
	switch {
	case problem != nil:
		return fault.Invalid(problem.Under("params").Path, "%s", problem.Reason)
	case params.Kind() != '{':
		return wrongType("params", "an object", params)
	}
	asked.Input = params
	return nil
}

// streamClaims name the key that a stream token stands for, so the token ends with the key.
type streamClaims struct {
	KeyHash apikey.Hash `json:"key"`
	Expires int64       `json:"exp"`
}

type streamTokenView struct {
	Token     string    `json:"token"`
	ExpiresAt timestamp `json:"expires_at"`
}

func (e *Edge) createStreamToken(x *exchange) error {
	expires := x.arrived.Add(streamTokenLifetime).Truncate(time.Second)
	if keyEnds := x.caller.expiresAt; !keyEnds.IsZero() && keyEnds.Before(expires) {
		expires = keyEnds
	}
	return x.writeJSON(fasthttp.StatusOK, streamTokenView{e.Store.SealToken(streamTokenPrefix, streamClaims{x.keyHash, expires.Unix()}), timestamp(expires)})
}

// streamTokenKey gives the hash of the key behind ?token=.
func (x *exchange) streamTokenKey(token []byte) (apikey.Hash, error) {
	var claims streamClaims
	switch {
	case !x.edge.Store.OpenToken(streamTokenPrefix, token, &claims):
		return claims.KeyHash, fault.New(fault.Unauthenticated, "?token= takes a token from POST /v1/stream-tokens, never a key")
	case x.arrived.Unix() >= claims.Expires:
		return claims.KeyHash, fault.New(fault.Unauthenticated, "the stream token has expired; get another from POST /v1/stream-tokens")
	}
	return claims.KeyHash, nil
}
