-- Makes each of wrk's requests a POST with as many bytes as its argument says.
function init(args)
  wrk.method = "POST"
  wrk.body = string.rep("x", tonumber(args[1]))
end
