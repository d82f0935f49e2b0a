function mpc = three_buses
% Two units on a bus, a wind farm and an isolated bus. Café's [notes
mpc.version = '2';
mpc.baseMVA = 100;
%{
mpc.baseMVA = 1;
%}
mpc.bus = [
	10	3	0	0	0	0	1	1	0	230	1	1.1	0.9;
	20	2	0	0	0	0	1	1	0	230	1	1.1	0.9; % the town's plant
	30, 1, 500, 120, 0, 30, 1, 1, 0, ...
	    230, 1, 1.1, 0.9
	40	4	9	0	0	0	1	1	0	230	1	1.1	0.9;
];
mpc.gen = [
	10	0	0	Inf	-Inf	1.03	100	1	340	0;
	20	150	0	100	-100	1.02	220	1	200	0;
	20	100	0	100	-100	1.02	100	1	9999	0;
	30	40	5	10	-10	1.0	100	1	60	0;
];
mpc.branch = [
	10	30	0.004	0.04	0.08	400	0	0	0	0	1;
	30	10	0.004	0.04	0.08	0	0	0	0	0	0;
	20	30	0.001	0.05	0	0	0	0	1.02	3	1;
	30	40	0.004	0.04	0	0	0	0	0	0	1;
];
mpc.bus_name = {'North'; 'Süd 100%'; 'St John''s'; 'Spare'};
mpc.genfuel = {'coal'; 'ng'; 'ng'; 'wind'};
