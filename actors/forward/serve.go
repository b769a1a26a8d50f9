package forward

import (
	"caprun/actors/fanout"
	"caprun/actors/feed"
	"caprun/actors/host"
	"caprun/actors/request"
)

// Serve answers a request from another node.
func (w *Forwarder) Serve(node string, packed []byte) []byte {
	w.Directory.BeginCritical()
	defer w.Directory.EndCritical()
	var reply any
	err := w.Directory.Guard(func() error {
		id, message, err := w.open(packed)
		if err == nil {
			reply, err = w.serve(node, id, message)
		}
		return err
	})
	return w.sealReply(reply, err)
}

func (w *Forwarder) serve(node, id string, message any) (any, error) {
	switch message := message.(type) {
	case catchUp:
		return host.Done{}, nil
	case forwardedRequest:
		return w.serveRequest(node, id, &message)
	case followRemoteFeed:
		return w.serveSubscriber(node, message.ID, func(remote *fanout.Subscriber) error {
			subscription := request.Subscription{Subscriber: remote, LastEventID: message.LastEventID}
			_, err := w.Directory.AwaitForPeer(id, feed.Follow{Subscription: subscription})
			return err
		})
	case fanout.Pull:
		pulled, err := w.links.Pull(message)
		w.Metrics.EventsSent.Add(float64(len(pulled.Events)))
		return packedPull(pulled), err
	case subscriberEnded:
		w.endLocally(message)
		return host.Done{}, nil
	case request.RecentQuery:
		return executionList(w.Recent.Find(message)), nil
	}
	return w.Directory.AwaitForPeer(id, message)
}
