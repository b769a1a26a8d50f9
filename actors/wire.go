package actors

import (
	"errors"
	"reflect"
	"slices"
	"time"

	"caprun/actors/fanout"
	"caprun/internal/fault"
	"caprun/internal/pack"
	"caprun/internal/rawjson"
	"caprun/storage"
)

// kinds are all the requests that go between nodes, each with its reply. Nodes of two releases run side by side
// during an upgrade, so a name or a field is never reused.
var kinds = []kind{
	kindOf[passage, passage]("flight"),
	kindOf[InstallChange, storage.Install]("put-install"),
	kindOf[uninstall, done]("uninstall"),
	kindOf[listInstalls, []storage.Install]("list-installs"),
	kindOf[beginAuthorization, done]("authorize"),
	kindOf[surfaceRequest, surfaceReply]("surface"),
	kindOf[tileRequest, []Tile]("tiles"),
	kindOf[apiRequest, apiAdmission]("admit-api"),
	kindOf[deliveryDue, done]("delivery-due"),
	kindOf[wakeUp, done]("wake"),
	kindOf[followFeedAfar, fanout.Seat]("follow-feed"),
	kindOf[fanout.Pull, packedPull]("pull"),
	kindOf[subscriberEnded, done]("subscriber-ended"),
	kindOf[recentQuery, executionList]("recent"),
	kindOf[catchUp, done]("catch-up"),
}

type kind struct {
	name                   string
	requestType            reflect.Type
	readRequest, readReply func([]byte) (any, error)
}

func kindOf[Request, Reply any](name string) kind {
	return kind{name, reflect.TypeFor[Request](), decode[Request], decode[Reply]}
}

// encode packs what is frequent or holds a provider's exact bytes, and makes JSON of the rest.
func encode(value any) []byte {
	pointer := reflect.New(reflect.TypeOf(value))
	pointer.Elem().Set(reflect.ValueOf(value))
	if message, packed := reflect.TypeAssert[pack.Message](pointer); packed {
		return new(pack.Fields).Append(nil, message)
	}
	return rawjson.MustMarshal(value)
}

func decode[Value any](body []byte) (_ any, err error) {
	var value Value
	if message, packed := any(&value).(pack.Message); packed {
		err = pack.Read(body, message)
	} else {
		err = rawjson.Unmarshal(body, &value)
	}
	return value, err
}

// letter is a request or a reply on its way.
type letter struct {
	kind, identity string
	body           []byte
	// noticesSeen keeps a node from serving by an older manifest or key than its sender has.
	noticesSeen uint64
	failure     *fault.Error
	moved       bool
}

// Pack implements pack.Message.
func (l *letter) Pack(f *pack.Fields) {
	pack.Text(f, 1, &l.kind)
	pack.Text(f, 2, &l.identity)
	pack.Bytes(f, 3, &l.body)
	pack.Int(f, 4, &l.noticesSeen)
	pack.Optional(f, 5, &l.failure, storage.PackFault)
	pack.Bool(f, 6, &l.moved)
}

func askNode[Reply any](p *peers, node, identity string, request any, timeout time.Duration) (reply Reply, err error) {
	answer, err := p.ask(node, identity, request, timeout)
	if err != nil {
		return reply, err
	}
	return answer.(Reply), nil
}

// ask fails with errMoved if the node did nothing, and with errNodeLost if that is not known.
func (p *peers) ask(node, identity string, request any, timeout time.Duration) (any, error) {
	k := kinds[slices.IndexFunc(kinds, func(k kind) bool { return k.requestType == reflect.TypeOf(request) })]
	packed, sent, err := p.Ask(node, encode(letter{kind: k.name, identity: identity, body: encode(request), noticesSeen: p.runtime.Store.NoticesSeen()}), timeout)
	var reply letter
	switch {
	case err != nil && !sent:
		return nil, errMoved
	case err != nil || pack.Read(packed, &reply) != nil:
		return nil, errNodeLost
	case reply.moved:
		return nil, errMoved
	case reply.failure != nil:
		return nil, reply.failure
	}
	return k.readReply(reply.body)
}

func (p *peers) open(packed []byte) (identity string, request any, err error) {
	var l letter
	if err := pack.Read(packed, &l); err != nil {
		return "", nil, err
	}
	if store := p.runtime.Store; store.Current() != nil || store.CatchUp(l.noticesSeen) != nil {
		return "", nil, errMoved // this node will soon have the store again, or have left
	}
	at := slices.IndexFunc(kinds, func(k kind) bool { return k.name == l.kind })
	if at < 0 {
		return "", nil, fault.New(fault.Overloaded, "the node that serves this request runs an older caprun, which does not know %q", l.kind)
	}
	request, err = kinds[at].readRequest(l.body)
	return l.identity, request, err
}

func (p *peers) sealReply(reply any, err error) []byte {
	if err != nil {
		return encode(letter{failure: p.runtime.explain(err), moved: errors.Is(err, errMoved)})
	}
	return encode(letter{body: encode(reply)})
}

type executionList []storage.Execution

// Pack implements pack.Message.
func (l *executionList) Pack(f *pack.Fields) {
	pack.List(f, 1, (*[]storage.Execution)(l), (*storage.Execution).Pack)
}

type packedPull fanout.Pulled

// Pack implements pack.Message.
func (p *packedPull) Pack(f *pack.Fields) {
	pack.List(f, 1, &p.Events, func(e *fanout.Event, f *pack.Fields) {
		pack.Int(f, 1, &e.Seq)
		pack.Bytes(f, 2, &e.Frame)
		pack.Text(f, 3, &e.Type)
		pack.Text(f, 4, &e.App)
		pack.Text(f, 5, &e.Capability)
		pack.List(f, 6, &e.Placements, func(placement *string, f *pack.Fields) { pack.Text(f, 1, placement) })
	})
	pack.Int(f, 2, &p.Last)
	pack.Optional(f, 3, &p.Closed, func(r *fanout.Reason, f *pack.Fields) {
		pack.Text(f, 1, &r.Name)
		pack.Text(f, 2, &r.Message)
		pack.Optional(f, 3, &r.Error, storage.PackFault)
	})
}
