-- Sends the requests of a file in turn. A zero byte ends each one.
-- With a second argument, an answer that lacks that text counts as an error.
local requests, turn, threads = {}, 0, {}
wrong = 0

function setup(thread)
  threads[#threads + 1] = thread
end

function init(args)
  for text in io.open(args[1]):read("*a"):gmatch("(%Z+)%z") do
    requests[#requests + 1] = text
  end
  local wanted = args[2]
  if wanted ~= "" then -- wrk keeps no bodies unless this function exists
    function response(_, _, body)
      if not body:find(wanted, 1, true) then wrong = wrong + 1 end
    end
  end
end

function request()
  turn = turn % #requests + 1
  return requests[turn]
end

function done(summary, latency)
  local errors = summary.errors
  io.write(string.format('{"requests":%d,"micros":%d,"p50_micros":%d,"p99_micros":%d,"errors":%d}\n',
    summary.requests, summary.duration, latency:percentile(50), latency:percentile(99),
    errors.connect + errors.read + errors.write + errors.status + errors.timeout + threads[1]:get("wrong")))
end
