-- wrk URL -- FILE [COUNT]: sends the requests of FILE in turn, stopping after COUNT replies.
-- Each line is a body to post (or null for a GET), then names and values of headers, between tabs.
local requests, turn, left = {}, 0, nil

function init(args)
  for line in io.lines(args[1]) do
    local body, headers = line:match("[^\t]+"), { ["Content-Type"] = "application/json" }
    for name, value in line:gmatch("\t([^\t]+)\t([^\t]+)") do headers[name] = value end
    local is_post = body ~= "null"
    requests[#requests + 1] = wrk.format(is_post and "POST" or "GET", nil, headers, is_post and body or nil)
  end
  left = tonumber(args[2])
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
