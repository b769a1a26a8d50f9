// Package api holds the REST handlers. Each resource has a type, whose fields are all that its handlers may use.
//
// A handler runs once the server has checked its route's rule. It reads the exchange, and either writes an answer or
// returns an error, which the server turns into one. The route table is in package edge, and the JSON is in package wire.
package api
