#!/usr/bin/env escript
%%! +S 1 +P 1000000
%% The workloads of workloads.js, on one scheduler, with bare processes: Erlang's fastest.
-mode(compile).

-define(RING, 1000).
-define(HOPS, 5000000).
-define(CROWD, 200000).

main([Workload]) -> io:format("~f~n", [measure(list_to_atom(Workload))]).

measure(ring) ->
    Owner = self(),
    First = spawn(fun() -> receive {next, Next} -> relay(Next, Owner) end end),
    First ! {next, lists:foldl(fun(_, Next) -> spawn(fun() -> relay(Next, Owner) end) end, First, lists:seq(2, ?RING))},
    circle(First, ?HOPS div 10),
    per_second(?HOPS, fun() -> circle(First, ?HOPS) end);
measure(spawn) ->
    per_second(?CROWD, fun() -> crowd(?CROWD) end);
measure(memory) ->
    Before = erlang:memory(processes_used),
    crowd(?CROWD),
    (erlang:memory(processes_used) - Before) / ?CROWD.

per_second(Count, Work) ->
    {Microseconds, _} = timer:tc(Work),
    Count * 1.0e6 / Microseconds.

circle(First, Hops) ->
    First ! Hops,
    receive zero -> ok end.

crowd(Left) ->
    Owner = self(),
    Pid = spawn(fun() -> relay(none, Owner) end),
    case Left of
        1 -> circle(Pid, 0);
        _ -> crowd(Left - 1)
    end.

relay(Next, Owner) ->
    receive
        0 -> Owner ! zero;
        Left -> Next ! Left - 1
    end,
    relay(Next, Owner).
