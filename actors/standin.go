package actors

import (
	"time"

	"caprun/actors/fanout"
	"caprun/internal/ids"
)

// ticket ties a subscriber on one node to its stand-in on another. When either ends, so does the other.
type ticket struct {
	// node has the other of the two.
	node string
	// subscriber is nil if the ticket was ended before it came.
	subscriber *fanout.Subscriber
}

type (
	followFeedAfar  struct{ Ticket, LastEventID string }
	subscriberEnded struct {
		Ticket string
		Reason fanout.Reason
	}
)

// sendSubscriber has send make a stand-in on the node. If that joins a hub, the subscriber joins its mirror.
func (p *peers) sendSubscriber(node string, subscriber *fanout.Subscriber, send func(ticket string) (fanout.Seat, error)) error {
	id := ids.Random("")
	p.tickets.Store(id, ticket{node, subscriber})
	seat, err := send(id)
	leave := func() { p.giveUpTicket(id, fanout.HungUp) }
	if err != nil {
		leave()
		return err
	}
	if seat.Link != "" {
		p.mirrors.Join(subscriber, seat, func(pull fanout.Pull) (fanout.Pulled, error) {
			pulled, err := askNode[packedPull](p, node, "", pull, heartbeatPeriod+peerTimeout)
			return fanout.Pulled(pulled), err
		})
	}
	subscriber.OnLeave(leave)
	return nil
}

func (p *peers) serveSubscriber(node, id string, subscribe func(standIn *fanout.Subscriber) error) (fanout.Seat, error) {
	standIn := p.links.StandIn(node, func(reason fanout.Reason) { p.giveUpTicket(id, reason) })
	var err error = errMoved
	if _, ended := p.tickets.LoadOrStore(id, ticket{node, standIn}); !ended && p.Alive(node) {
		err = subscribe(standIn)
	}
	if err != nil {
		p.endTicket(subscriberEnded{id, fanout.HungUp})
		return fanout.Seat{}, err
	}
	return standIn.Seat(), nil
}

// giveUpTicket goes on until the other node has heard, since a stand-in that is left behind would keep its user's slot.
func (p *peers) giveUpTicket(id string, reason fanout.Reason) {
	known, held := p.tickets.LoadAndDelete(id)
	if !held {
		return
	}
	go func() {
		for node := known.(ticket).node; p.Alive(node); {
			if _, err := p.ask(node, "", subscriberEnded{id, reason}, peerTimeout); err == nil {
				return
			}
			select {
			case <-p.runtime.directory.stopped:
				return
			case <-time.After(longestMovePause):
			}
		}
	}()
}

func (p *peers) endTicket(ended subscriberEnded) {
	if known, held := p.tickets.LoadOrStore(ended.Ticket, ticket{}); !held { // its request may still wait for the store
		time.AfterFunc(2*peerTimeout, func() { p.tickets.Delete(ended.Ticket) })
	} else if subscriber := known.(ticket).subscriber; subscriber != nil {
		p.tickets.Delete(ended.Ticket)
		subscriber.End(ended.Reason)
	}
}

// NodeGone ends the subscriptions that rested on it.
func (r *Runtime) NodeGone(node string) {
	for id, known := range r.peers.tickets.Range {
		if known.(ticket).node == node {
			r.peers.endTicket(subscriberEnded{id.(string), fanout.Moved})
		}
	}
}
