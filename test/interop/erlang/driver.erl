%% Runs the scenarios in a file on OTP, and prints what happens in each step, an event a line.
%% driver.ts does the same on Remuda, and explains the events.
-module(driver).
-export([main/1, start_node/2, start_dynamic/2, init/1, handle_call/3, handle_cast/2, handle_info/2, terminate/2, function/2]).

main([File]) ->
    logger:set_primary_config(level, none),
    process_flag(trap_exit, true),
    register(driver, self()),
    ets:new(events, [named_table, public, ordered_set]),
    ets:new(book, [named_table, public]),
    {ok, Scenarios} = file:consult(File),
    lists:foreach(fun run/1, Scenarios),
    halt().

run(#{steps := Steps} = Scenario) ->
    io:put_chars("scenario\n"),
    [begin
         step(Step, Scenario),
         settle(),
         io:put_chars(["step\n" | [[lists:join(" ", Words), "\n"] || {_, Words} <- ets:tab2list(events)]]),
         ets:delete_all_objects(events)
     end || Step <- Steps],
    [exit(Pid, kill) || Pid <- pids()],
    settle(),
    ets:delete_all_objects(events),
    ets:delete_all_objects(book).

%% Steps

step([start], #{root := Root, loners := Loners}) ->
    start_node(Root, none),
    [unlink(element(2, start_node(Loner, none))) || Loner <- Loners];
step([stop], _) ->
    if_alive(root, fun(Pid) -> exit(Pid, shutdown) end);
step([kill, Name], _) ->
    if_alive(Name, fun(Pid) -> exit(Pid, kill) end);
step([revive, Name], #{loners := Loners}) ->
    [Loner] = [L || #{name := N} = L <- Loners, N =:= Name],
    is_process_alive(latest(Name)) orelse unlink(element(2, start_node(Loner, none)));
step([Request, Name, Child], _) when Request =:= stop_child; Request =:= restart_child; Request =:= delete_child ->
    Function = case Request of stop_child -> terminate_child; _ -> Request end,
    if_alive(Name, fun(Pid) -> note([answer, id(Pid), answer(supervisor:Function(Pid, Child))]) end);
step([start_child, Name, Node], _) ->
    if_alive(Name, fun(Pid) -> note([answer, id(Pid), answer(supervisor:start_child(Pid, [Node]))]) end);
%% OTP answers ok for any pid that has ended, and Remuda deliberately does not, so only live ones are asked for.
step([stop_pid, Name, Child], _) ->
    if_alive(Name, fun(Pid) ->
        if_alive(Child, fun(Target) -> note([answer, id(Pid), answer(supervisor:terminate_child(Pid, Target))]) end)
    end);
step([list, Name], _) ->
    if_alive(Name, fun(Pid) ->
        Counts = [integer_to_list(Count) || {_, Count} <- lists:sort(supervisor:count_children(Pid))],
        Children = [lists:flatten(id(Child)) || {_, Child, _, _} <- supervisor:which_children(Pid)],
        note([children, id(Pid)] ++ without_specs(Counts) ++ lists:sort(Children))
    end);
step([Command, Name | Arguments], _) ->
    if_alive(Name, fun(Pid) -> gen_server:cast(Pid, [Command | Arguments]) end).

%% A simple_one_for_one supervisor has one spec, however many children it has, so that count is left out.
without_specs([Active, _Specs, Supervisors, Workers]) -> [Active, Supervisors, Workers].

answer(ok) -> ok;
answer({ok, _}) -> ok;
answer({error, Known}) when Known =:= running; Known =:= not_found -> Known;
answer({error, _}) -> failed.

if_alive(Name, Action) ->
    Pid = latest(Name),
    is_pid(Pid) andalso is_process_alive(Pid) andalso Action(Pid).

%% Asks every process a question, which it answers only after all that it was sent before, until nothing new happens.
settle() ->
    Before = ets:info(events, size),
    [catch gen_server:call(Pid, count_children, infinity) || _ <- [1, 2], Pid <- pids()],
    Ref = erlang:trace_delivered(all),
    receive {trace_delivered, all, Ref} -> ok end,
    collect_exits(),
    ets:info(events, size) =:= Before orelse settle().

%% Only a trace sees a kill, and it stamps the exit before any other process can hear of it.
collect_exits() ->
    receive
        {trace_ts, _, exit, {shutdown, {failed_to_start_child, _, _}}, _} -> collect_exits();
        {trace_ts, Pid, exit, Reason, {_, Order}} -> note(Order, [exit, id(Pid), reason(Reason)]), collect_exits();
        _ -> collect_exits()
    after 0 -> ok
    end.

%% The record

note(Words) -> note(erlang:unique_integer([monotonic]), Words).
note(Order, Words) -> ets:insert(events, {Order, [io_lib:format("~s", [Word]) || Word <- Words]}).

pids() -> [Pid || [Pid] <- ets:match(book, {{id, '$1'}, '_'})].
id(Pid) -> ets:lookup_element(book, {id, Pid}, 2).

latest(Name) ->
    case ets:lookup(book, {latest, Name}) of
        [{_, Pid}] -> Pid;
        [] -> undefined
    end.

reason({shutdown, done}) -> done;
reason(Reason) -> Reason.

term(done) -> {shutdown, done};
term(Reason) -> Reason.

%% Returns false if this start is one that the scenario has fail.
enrol(#{name := Name} = Node, Parent) ->
    Count = ets:update_counter(book, {starts, Name}, 1, {{starts, Name}, 0}),
    Id = io_lib:format("~s#~b", [Name, Count]),
    Starts = not lists:member(Count, maps:get(failsAt, Node, [])),
    note([case Starts of true -> start; false -> refuse end, Id, Parent]),
    Starts andalso begin
        ets:insert(book, [{{id, self()}, Id}, {{latest, Name}, self()}]),
        erlang:trace(self(), true, [procs, strict_monotonic_timestamp, {tracer, whereis(driver)}]),
        true
    end.

%% The kinds of process

start_dynamic(Parent, Node) -> start_node(Node, Parent).

start_node(#{kind := dynamic} = Node, Parent) -> supervisor:start_link(?MODULE, {Node, Parent});
start_node(#{kind := supervisor} = Node, Parent) -> supervisor:start_link(?MODULE, {Node, Parent});
start_node(#{kind := actor} = Node, Parent) -> gen_server:start_link(?MODULE, {Node, Parent}, []);
start_node(Node, Parent) -> proc_lib:start_link(?MODULE, function, [Node, Parent]).

init({#{kind := supervisor, children := Children} = Node, Parent}) ->
    enrol(Node, Parent),
    #{strategy := Strategy, maxRestarts := Intensity, autoShutdown := AutoShutdown} = Node,
    Flags = #{strategy => Strategy, intensity => Intensity, period => 3600, auto_shutdown => AutoShutdown},
    {ok, {Flags, [spec(Child) || Child <- Children]}};
init({#{kind := dynamic, template := Template} = Node, Parent}) ->
    enrol(Node, Parent),
    #{maxRestarts := Intensity, autoShutdown := AutoShutdown} = Node,
    Flags = #{strategy => simple_one_for_one, intensity => Intensity, period => 3600, auto_shutdown => AutoShutdown},
    {ok, {Flags, [Template#{id => child, start => {?MODULE, start_dynamic, [id(self())]}}]}};
init({#{trap := Trap} = Node, Parent}) ->
    process_flag(trap_exit, Trap),
    case enrol(Node, Parent) of
        true -> {ok, []};
        false -> {stop, refused}
    end.

spec(#{name := Name, kind := Kind} = Node) ->
    Type = case Kind of supervisor -> supervisor; dynamic -> supervisor; _ -> worker end,
    Rules = maps:with([restart, shutdown, significant], Node),
    Rules#{id => Name, type => Type, start => {?MODULE, start_node, [Node, id(self())]}}.

handle_call(_, _, Monitors) -> {reply, ok, Monitors}.

handle_cast([exit, Reason], Monitors) -> {stop, term(Reason), Monitors};
handle_cast(Command, Monitors) -> {noreply, obey(Command, Monitors)}.

handle_info(Message, Monitors) -> hear(Message), {noreply, Monitors}.

terminate(Reason, _) ->
    process_info(self(), trap_exit) =:= {trap_exit, true} andalso note([terminate, id(self()), reason(Reason)]).

function(#{kind := Kind} = Node, Parent) ->
    {ok, Monitors} = init({Node, Parent}),
    proc_lib:init_ack({ok, self()}),
    loop(Kind, latest(maps:get(parent, Node, none)), Monitors).

loop(Kind, Parent, Monitors) ->
    receive
        {'$gen_call', From, _} -> gen_server:reply(From, ok), loop(Kind, Parent, Monitors);
        {'$gen_cast', [exit, Reason]} -> exit(term(Reason));
        {'$gen_cast', Command} -> loop(Kind, Parent, obey(Command, Monitors));
        {'EXIT', Parent, shutdown} when Kind =:= stubborn -> loop(Kind, Parent, Monitors);
        {'EXIT', Parent, Reason} -> exit(Reason);
        Message -> hear(Message), loop(Kind, Parent, Monitors)
    end.

hear({'EXIT', Pid, Reason}) -> note([hear, id(self()), 'EXIT', id(Pid), reason(Reason)]);
hear({'DOWN', _, process, Pid, Reason}) -> note([hear, id(self()), 'DOWN', id(Pid), reason(Reason)]).

obey([trap, Trap], Monitors) -> process_flag(trap_exit, Trap), Monitors;
obey([demonitor], []) -> [];
obey([demonitor], [Ref | Monitors]) -> demonitor(Ref, [flush]), Monitors;
obey([Command, Name | Arguments], Monitors) ->
    case {Command, latest(Name), Arguments} of
        {_, undefined, _} -> Monitors;
        {monitor, Pid, []} -> [monitor(process, Pid) | Monitors];
        {link, Pid, []} -> try link(Pid) catch error:noproc -> exit(noproc) end, Monitors;
        {unlink, Pid, []} -> unlink(Pid), Monitors;
        {signal, Pid, [Reason]} -> exit(Pid, term(Reason)), Monitors
    end.
