-- wrk URL -- BODY KEY_FILE [COUNT]: posts BODY under each key in turn, stopping after COUNT replies.
local requests, turn, left = {}, 0, nil

function init(args)
  for key in io.lines(args[2]) do
    local headers = { ["Content-Type"] = "application/json", Authorization = "Bearer " .. key }
    requests[#requests + 1] = wrk.format("POST", nil, headers, args[1])
  end
  left = tonumber(args[3])
  if left then
    response = function()
      left = left - 1
      if left == 0 then
        io.write("{}\n")
        os.exit(0)
      end
    end
  end
end

function request()
  turn = turn % #requests + 1
  return requests[turn]
end

function done(summary, latency)
  local e = summary.errors
  io.write(string.format('{"rate": %f, "median": %d, "p99": %d, "errors": %d}\n',
    summary.requests / summary.duration * 1e6, latency:percentile(50), latency:percentile(99),
    e.connect + e.read + e.write + e.status + e.timeout))
end
